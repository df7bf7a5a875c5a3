"""What the labs show. test_playground.py has the playground, and tests/site has their pages."""

import itertools
import json
import math
import re
import threading

import numpy as np
import pytest
from mlmc_site.browser import worker
from mlmc_site.browser.json_types import to_json_types

import mlmc_lab as ml
from mlmc_lab.course import labs
from mlmc_lab.course.labs._rounds import GrowingTest, measured_rate, rounds
from mlmc_lab.course.labs.payoff_estimators import option_and_estimator
from mlmc_lab.display.live import widgets
from mlmc_lab.display.live.controls import Menu, Slider
from mlmc_lab.display.live.lab import lab
from mlmc_lab.display.live.view import Stopped, View
from mlmc_lab.sampling.errors import warn
from mlmc_lab.sde.exact_call import cheapest_euler, euler_bias

SMALL_LABS = [name for name in labs.__all__ if name != "playground"]
AFFORDABLE = {"eps": (2e-4, math.inf), "samples": (0, 1e4)}  # the ranges that a test can wait for


def series(view, panel, label):
    return next(each for each in view.panels[panel].series if each.label == label)


def slope(curve):
    """The rate per level over the last three, and the standard error of that."""
    rate = ml.fit_rate(2.0 ** -np.array(curve.x[-3:]), curve.y[-3:], curve.error[-3:] / 2)
    return rate.value, rate.error


def ends_of(name, control):
    if not isinstance(control, Slider):
        return control.options if isinstance(control, Menu) else [control.start]
    affordable = AFFORDABLE.get(name, (-math.inf, math.inf))
    return [max(control.low, affordable[0]), min(control.high, affordable[1])]


def pairwise_corners(ends):
    """A few corners, among which every pair of controls meets at every pair of their ends."""
    corners = {
        c: {*itertools.combinations(enumerate(c), 2), c[:1]} for c in itertools.product(*ends)
    }
    missing = set().union(*corners.values())
    while missing:
        yield (best := max(corners, key=lambda corner: len(corners[corner] & missing)))
        missing -= corners[best]


@pytest.mark.parametrize("name", SMALL_LABS)
def test_at_the_corners_of_its_controls_a_lab_answers_within_its_axes(name):
    ends = {key: ends_of(key, control) for key, control in getattr(labs, name).controls.items()}
    for values in pairwise_corners(list(ends.values())):
        view = getattr(labs, name)(**dict(zip(ends, values, strict=True)))
        assert "nan" not in view.headline.split() and json.dumps(
            to_json_types(view), allow_nan=False
        )
        for panel in (panel for panel in view.panels if panel.y.limits):
            for curve in (s for s in panel.series if s.style in ("dots", "joined", "bars")):
                (low, high), y = panel.y.limits, np.array(curve.y)
                top = y + (0 if curve.error is None else curve.error)  # noise can be near zero
                assert np.all(((low < top) & (y < high)) | (y == 0)), (values, curve)


@pytest.mark.parametrize("name", labs.__all__)
def test_a_seed_repeats_a_lab_and_another_draws_again(name):
    first, again, other = (
        to_json_types(list(itertools.islice(getattr(labs, name).views({"seed": seed}), 2)))
        for seed in (1, 1, 2)
    )
    assert first == again != other


def newest_error_bars(view):
    """The relative length of the last error bar of each series that has some."""
    curves = [s for panel in view.panels for s in panel.series if s.error is not None]
    return np.array([s.error[-1] for s in curves if s.style != "band" and len(s.error)])


@pytest.mark.parametrize("name", sorted({*labs.__all__} - {"work", "regimes"}))
def test_a_labs_error_bars_shrink_as_it_goes_on_sampling(name):
    views = list(getattr(labs, name).views({}))
    early, last = (np.median(newest_error_bars(views[k])) for k in (1, -1))
    assert len(views) >= 10 and last < early / 3


def test_a_run_that_is_resumed_again_and_again_ends_at_its_tolerance():
    headlines = [view.headline.split() for view in labs.work.views({"eps": 2e-4})]
    estimates, errors = np.array([(float(w[4]), float(w[6][:-1])) for w in headlines]).T
    assert errors[0] > 1e-3 and errors[-1] <= 2e-4
    assert abs(estimates[-1] - ml.Problem(ml.GBM(), ml.Call(1)).exact) < 4 * 2e-4


def test_a_growing_test_draws_new_samples_in_every_round():
    drawn = []

    def sampler(level, n, rng):
        fine = rng.normal(size=n)
        drawn.extend(fine if level == 2 else [])
        return fine, np.zeros(n)

    test = GrowingTest(sampler, 2, [1000, 2000, 4000], seed=1)
    *_, report = (test.up_to(fraction) for fraction in (0.1, 0.5, 1))
    assert list(report.samples) == [1000, 2000, 4000] and len(set(drawn)) == 4000
    assert report.variances[2] == pytest.approx(np.var(drawn, ddof=1))


@pytest.mark.parametrize(("payoff", "name"), [(ml.Call(1), "alpha"), (ml.Digital(1), "beta")])
def test_a_rate_that_is_stated_is_within_its_error_of_the_final_rate(payoff, name):
    problem = ml.Problem(ml.GBM(r=0.2), payoff, engine="numpy")
    test = GrowingTest(problem, 4, 100_000, seed=1)
    rates = [measured_rate(test.up_to(fraction), name) for fraction in [1e-3, 0.01, 0.1, 0.3, 1]]
    assert rates[0] is None and rates[-1] is not None
    assert all(abs(r.value - rates[-1].value) < 4 * r.error <= 0.4 for r in filter(None, rates))


def test_the_race_is_between_real_runs_that_cost_what_was_predicted():
    lines_and_dots = labs.race(eps=2e-4).panels[1].series
    for predicted, measured in zip(lines_and_dots[:2], lines_and_dots[2:], strict=True):
        on_line = np.interp(-np.log(measured.x), -np.log(predicted.x), np.log(predicted.y))
        # One run may take a level more or fewer than was predicted, so compare the typical run.
        assert np.median(measured.y / np.exp(on_line)) == pytest.approx(1, rel=0.25)


def test_the_race_shows_the_saving_and_the_rates_of_the_theory_for_nine_seeds_in_ten():
    wins = 0
    for seed in range(1, 11):
        view = labs.race(seed=seed)
        saving = float(view.headline.split()[-1][:-1])
        powers = [float(x) for x in re.findall(r"power ([\d.]+) ±", view.notes[0])]
        wins += saving >= 5 and powers == pytest.approx([3, 2], abs=0.2)
    assert wins >= 9


def test_a_short_race_states_no_rate():
    assert "±" not in labs.race(eps=5e-4).notes[0]


@pytest.mark.parametrize("eps", [2e-2, 3e-3, 1e-3, 2e-4])
def test_standard_euler_takes_its_cheapest_number_of_steps(eps):
    rooms = {n: eps**2 - euler_bias(ml.GBM(), 1, n) ** 2 for n in range(1, 20)}
    best = max(rooms, key=lambda n: rooms[n] / n)
    assert cheapest_euler(ml.GBM(), 1, eps) == (best, math.sqrt(rooms[best]))


def test_eulers_measured_errors_follow_their_formulas():
    strong, weak, *exact = labs.errors(sigma=0.3).panels[1].series
    for measured, formula in zip([strong, weak], exact, strict=True):
        assert np.all(abs(measured.y - formula.y) < 2 * measured.error)  # 4 standard errors
    assert "order 1.00, and" in labs.errors(sigma=0).headline


@pytest.mark.parametrize(("rho", "beta"), [(0, 0), (0.9, 0), (1, 1)])
def test_only_a_full_coupling_makes_the_variance_fall(rho, beta):
    value, error = slope(series(labs.coupling(rho=rho), 1, "fine − coarse"))
    assert abs(value - beta) < 0.05 + 4 * error < 0.2  # beta = 1 is only the limit


@pytest.mark.parametrize(("beta", "gamma"), [(2, 1), (1, 1), (2, 2), (0.5, 1.5)])
def test_a_run_shares_out_its_work_as_the_theorem_does(beta, gamma):
    planned, measured = labs.regimes(beta=beta, gamma=gamma).panels[0].series
    shares = 2.0 ** ((gamma - beta) * planned.x / 2)
    assert planned.y == pytest.approx(100 * shares / shares.sum())
    # A variance from the pilot's 100 samples has a relative error of 0.14, and its root of 0.07.
    assert measured.y == pytest.approx(planned.y, rel=4 * 0.07)


def test_the_lookback_needs_both_improvements():
    view = labs.improvements(samples=1e4)
    for panel, label, beta in [
        (0, "naive", 1),
        (0, "improved", 1),
        (1, "naive", 1),
        (1, "improved", 2),
    ]:
        value, error = slope(series(view, panel, label))
        assert abs(value - beta) < 0.15 + 4 * error < 0.5


@pytest.mark.parametrize("payoff", ["lookback", "barrier", "digital"])
def test_paths_that_are_read_both_ways_give_each_estimators_own_variances(payoff):
    view = labs.improvements(payoff=payoff, samples=2e4)
    option, improved = option_and_estimator(payoff, 0.2)
    for label, estimator in [("naive", "naive"), ("improved", improved)]:
        problem = ml.Problem(ml.GBM(), option, "euler", engine="numpy", estimator=estimator)
        alone = ml.convergence_test(problem, 6, 20_000, seed=2, warn=False)
        ours = series(view, 0, label)
        error = np.hypot(alone.variance_errors[1:], ours.error / 2)
        assert np.all(abs(ours.y - alone.variances[1:]) < 4 * error)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_rate_from_a_handful_of_corrections_is_not_given(seed):
    view = labs.improvements(payoff="barrier", samples=1000, seed=seed)
    assert "With Milstein's scheme, β is too noisy to measure" in view.headline


@pytest.mark.parametrize("sigma", [0.1, 0.6])
@pytest.mark.parametrize("payoff", ["lookback", "barrier", "digital"])
def test_each_payoff_needs_both_improvements_at_either_end_of_the_slider(payoff, sigma):
    view = labs.improvements(payoff=payoff, sigma=sigma)
    *others, both = (slope(series(view, k, kind)) for k in (0, 1) for kind in ("naive", "improved"))
    assert all(value - 4 * error < 1.1 for value, error in others)
    assert both[0] - 4 * both[1] > 1.2
    if payoff == "barrier" and sigma == 0.1:  # the naive estimator's variance hardly falls
        assert all(value - 4 * error < 0.25 for value, error in others[::2])


def test_the_labs_twin_is_the_packages():
    view = labs.twin()
    for name, coupling in [("usual", "standard"), ("antithetic", "antithetic")]:
        problem = ml.Problem(ml.ClarkCameron(), ml.Call(1), "milstein", coupling=coupling)
        report, ours = (
            ml.convergence_test(problem, 5, 50_000, seed=1, warn=False),
            series(view, 1, name),
        )
        error = np.hypot(report.variance_errors[1:], ours.error / 2)
        assert np.all(abs(ours.y - report.variances[1:]) < 4 * error)


@pytest.mark.parametrize(
    ("values", "words"),
    [({"eps": 1}, "eps must be"), ({"seed": -1}, "seed"), ({"epsilon": 1}, "takes eps, seed")],
)
def test_a_value_that_no_control_gives_is_named(values, words):
    with pytest.raises((TypeError, ValueError), match=words):
        labs.race(**values)


def test_a_warning_becomes_a_note_of_that_lab_alone():
    @lab("Nothing", [1], n=Slider("n", 0, 1, 0))
    def complaining(n, seed):
        warn(ml.MLMCWarning("Careful."))
        yield View("Done")

    assert complaining().notes == ["Careful."]
    with pytest.warns(ml.MLMCWarning):
        warn(ml.MLMCWarning("Careful."))


def test_the_worker_reports_progress_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(worker, "_PROGRESS_INTERVAL", 0)
    job, fractions = {"lab": "work", "values": {"eps": 2e-4}}, []
    replies = list(worker.lab_replies(job, lambda x: not fractions.append(x)))
    assert len(replies) > 5 and all(json.loads(reply)["view"] for reply in replies)
    assert 0 < min(fractions) < 0.1 and 0.9 < max(fractions) <= 1
    with pytest.raises(Stopped):
        list(worker.lab_replies(job, lambda fraction: False))


def test_on_a_kernel_a_slider_shows_all_its_digits_and_stop_keeps_the_samples_so_far():
    reached, go = threading.Event(), threading.Event()

    @lab("Nothing", [1], rho=Slider("ρ", 0, 1, 0, step=0.005))
    def growing(rho, seed):
        for k, _ in enumerate(rounds()):
            if rho and k == 3:
                reached.set()
                go.wait(30)
            yield View(f"round {k}")

    widget = widgets.LabWidget(growing, growing.settings())
    assert widget.inputs["rho"].readout_format == ".3f" and "round 19" in widget.words.value
    widget.inputs["rho"].value = 0.995
    reached.wait(30)
    widget.stop.click()
    go.set()
    widget.thread.join(30)
    assert "round 3" in widget.words.value and "samples so far" in widget.status.value


def test_on_a_kernel_only_the_newest_request_is_answered():
    asked, started, go = [], threading.Event(), threading.Event()

    @lab("Nothing", [1], n=Slider("n", 0, 9, 0, step=1))
    def slow(n, seed):
        asked.append(n)
        if n == 1:
            started.set()
            go.wait(30)
            ml.mlmc(ml.Problem(ml.GBM(), ml.Call(1), engine="numpy"), 0.01)
            asked.append("not stopped")
        yield View(f"<n> is {n}")

    widget = widgets.LabWidget(slow, slow.settings())
    widget.inputs["n"].value = 1
    started.wait(30)
    for n in range(2, 10):
        widget.inputs["n"].value = n
    go.set()
    widget.thread.join(30)
    assert asked == [0, 1, 9] and "&lt;n&gt; is 9" in widget.words.value
