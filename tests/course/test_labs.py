"""What the labs show, and what they say to a reader's mistakes. tests/site has their pages."""

import itertools
import json
import math
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mlmc_site.browser import worker as _worker
from mlmc_site.browser.worker import plain

import mlmc_lab as ml
from mlmc_lab.course import _typed, _workbench, labs
from mlmc_lab.display.live import widgets
from mlmc_lab.display.live.lab import Menu, Mistake, Slider, lab
from mlmc_lab.display.live.view import View
from mlmc_lab.sampling.errors import warn
from mlmc_lab.sde.exact_call import cheapest_euler, euler_bias

ESSAYS = [name for name in labs.__all__ if name != "playground"]
COSTLY_ENDS = {"eps": 2e-4, "samples": 1e4}
TEXTS = _workbench._Example()._asdict()


def series(view, panel, label):
    return next(each for each in view.panels[panel].series if each.label == label)


def slope(curve):
    """The rate per level over the last three, and the standard error of that."""
    rate = ml.fit_rate(2.0 ** -np.array(curve.x[-3:]), curve.y[-3:], curve.error[-3:] / 2)
    return rate.value, rate.error


def outcome(**changes):
    return _workbench.outcome(**labs.playground.settings(**changes))


@pytest.mark.parametrize("name", ESSAYS)
def test_at_every_corner_of_its_controls_a_lab_answers_within_its_axes(name):
    ends = {
        key: control.options if isinstance(control, Menu) else [control.low, control.high]
        for key, control in getattr(labs, name).controls.items()
    }
    for key in ends.keys() & COSTLY_ENDS:
        ends[key][key == "samples"] = COSTLY_ENDS[key]
    for values in itertools.product(*ends.values()):
        view = getattr(labs, name)(**dict(zip(ends, values, strict=True)))
        assert "nan" not in view.headline.split() and json.dumps(plain(view), allow_nan=False)
        for panel in (panel for panel in view.panels if panel.y.limits):
            for curve in (s for s in panel.series if s.style in ("dots", "joined", "bars")):
                (low, high), y = panel.y.limits, np.array(curve.y)
                top = y + (0 if curve.error is None else curve.error)  # noise can be near zero
                assert np.all(((low < top) & (y < high)) | (y == 0)), (values, curve)


@pytest.mark.parametrize("name", labs.__all__)
def test_a_seed_repeats_a_lab_and_another_draws_again(name):
    first, again, other = (plain(getattr(labs, name)(seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_the_race_is_between_real_runs_that_cost_what_was_predicted():
    view = labs.race(eps=2e-4)
    call = ml.Problem(ml.GBM(), ml.Call(1), refinement=4, engine="numpy")
    assert series(view, 1, "multilevel").y == [ml.mlmc(call, 2e-4, seed=1).cost]
    for predicted, measured in zip(
        view.panels[1].series[:2], view.panels[1].series[2:], strict=True
    ):
        on_line = np.interp(np.log(2e-4), np.log(predicted.x[::-1]), np.log(predicted.y[::-1]))
        assert measured.y[0] == pytest.approx(np.exp(on_line), rel=0.25)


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
    assert abs(value - beta) < 4 * error < 0.5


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


@pytest.mark.parametrize("payoff", labs._OPTIONS)
def test_paths_that_are_read_both_ways_give_each_estimators_own_variances(payoff):
    view, (option, improved) = labs.improvements(payoff=payoff, samples=2e4), labs._OPTIONS[payoff]
    for label, estimator in [("naive", "naive"), ("improved", improved)]:
        problem = ml.Problem(ml.GBM(), option, "euler", engine="numpy", estimator=estimator)
        alone = ml.convergence_test(problem, 5, 20_000, seed=2, warn=False)
        ours = series(view, 0, label)
        error = np.hypot(alone.variance_errors[1:], ours.error / 2)
        assert np.all(abs(ours.y - alone.variances[1:]) < 4 * error)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_rate_from_a_handful_of_corrections_is_not_given(seed):
    view = labs.improvements(payoff="barrier", samples=1000, seed=seed)
    assert "too noisy to fit with the scheme" in view.headline


def test_the_labs_twin_is_the_packages():
    view = labs.twin()
    for name, coupling in [("usual", "standard"), ("antithetic", "antithetic")]:
        problem = ml.Problem(ml.ClarkCameron(), ml.Call(1), "milstein", coupling=coupling)
        report, ours = (
            ml.convergence_test(problem, 5, 50_000, seed=1, warn=False),
            series(view, 1, name),
        )
        error = report.variance_errors[1:] * math.sqrt(1 + 50_000 / 2000)
        assert np.all(abs(ours.y - report.variances[1:]) < 4 * error)


@pytest.mark.parametrize("example", _workbench._EXAMPLES)
def test_each_example_is_sound_and_finds_its_exact_value(example):
    found = outcome(example=example)
    assert found.result.converged and (found.exact is None) == (example == "double well")
    assert found.exact is None or abs(found.result.estimate - found.exact) < 3.5 * found.result.eps
    assert outcome(example=example, T="0.5").exact is None


@pytest.mark.parametrize("seed", range(5))
def test_the_predicted_baseline_goes_on_climbing_where_the_means_are_noise(seed):
    costs = series(labs.playground(seed=seed), 4, "standard Euler")
    assert costs.x[0] < costs.x[1] / 2 and costs.y[0] > 1.5 * costs.y[1]


@pytest.mark.parametrize("estimator", labs.playground.controls["estimator"].options)
def test_each_estimator_finds_the_exact_value_of_a_typed_model(estimator):
    example = "Clark–Cameron" if "antithetic" in estimator else "call"
    found = outcome(example=example, scheme="Milstein", estimator=estimator, levels=8)
    assert abs(found.result.estimate - found.exact) < 3.5 * found.result.eps


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scheme": "Milstein"}, "of order 1 / ε²"),
        ({}, "of order (log ε)² / ε²"),
        ({"example": "digital", "tolerance": 1e-3, "levels": 7}, "of a higher order"),
        ({"example": "double well", "steps": "1"}, "steps on level 0"),
        ({"payoff": "log(x - 1)"}, "logarithm of a negative number"),
        ({"payoff": "1 / (x - 1.1)"}, "mean little"),
        ({"tolerance": 1e-5}, "Predicted, not measured"),
        ({"tolerance": 2e-4, "scheme": "Milstein", "levels": 3}, "allow more levels"),
        ({"diffusion": "0.2 * round(x)", "tolerance": 0.1, "levels": 3}, "path by path"),
    ],
)
def test_the_playground_diagnoses_in_words(changes, words):
    notes = " ".join(labs.playground(**changes).notes)
    assert words in notes and "Problem(" not in notes


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("drift", "2x", "cannot read"),
        ("drift", "", "empty"),
        ("drift", "x, x", "this has 2"),
        ("drift", "x[1]", "x is one number"),
        ("drift", "exit()", "SystemExit"),
        ("diffusion", "x^2", "**"),
        ("diffusion", "sqr(x)", "Try sqrt"),
        ("diffusion", "sqrt(-x)", "nan"),
        ("diffusion", "[1, 2], [3, 4]", "shape"),
        ("payoff", "S - 1", "in terms of x"),
        ("payoff", "path.last", "path.final"),
        ("payoff", "x, x", "one number"),
        ("payoff", "Call", "Call(1)"),
        ("x0", "one", "no meaning"),
        ("T", "0", "positive"),
        ("r", "1e999", "finite"),
        ("steps", "2.5", "whole number"),
        ("estimator", "multilevel, antithetic", "only one"),
    ],
)
def test_a_mistake_is_laid_at_its_own_field(field, text, words):
    with pytest.raises(Mistake) as caught:
        labs.playground(**{field: text})
    assert list(caught.value.messages) == [field] and words in caught.value.messages[field]


@settings(max_examples=200)
@given(st.sampled_from(["drift", "payoff", "x0"]), st.text("xt12.,+-/()[]:' ", max_size=7))
def test_any_text_gives_a_model_or_a_mistake(field, text):
    try:
        with np.errstate(all="ignore"):
            model, *_ = _typed.read(TEXTS | {field: text})
    except Mistake as mistake:
        assert all(mistake.messages.values())
    else:
        assert np.isfinite(model.drift(np.array(model.x0)[()], 0.0)).all()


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
        warn("Careful.")
        return View("Done")

    assert complaining().notes == ["Careful."]
    with pytest.warns(ml.MLMCWarning):
        warn("Careful.")


def test_the_worker_reports_progress_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(_worker, "_PATIENCE", 0)
    job, fractions = json.dumps({"lab": "work", "values": {}}), []
    assert json.loads(_worker.answer(job, lambda x: not fractions.append(x)))["view"]
    assert len(fractions) > 5 and 0 < min(fractions) < 0.5 < max(fractions) <= 1
    assert _worker.answer(job, lambda fraction: False) == "null"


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
        return View(f"<n> is {n}")

    bench = widgets.Bench(slow, slow.settings())
    bench.inputs["n"].value = 1
    started.wait(30)
    for n in range(2, 10):
        bench.inputs["n"].value = n
    go.set()
    bench.thread.join(30)
    assert asked == [0, 1, 9] and "&lt;n&gt; is 9" in bench.words.value
