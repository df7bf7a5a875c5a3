"""What the chapters say about the labs for standard Monte Carlo and for the papers' experiments."""

import math
import re
from functools import cache

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.course import labs
from mlmc_lab.papers.giles2006.published import Published


@cache
def view(name, **values):
    return getattr(labs, name)(**values)


def curves(shown, panel):
    return {each.label: each for each in shown.panels[panel].series}


def rates(text):
    """The measured and the theoretical value of each rate that the text states."""
    found = re.findall(r"([\d.]+) ± [\d.]+ \(in theory ([\d.]+)\)", text)
    return np.array(found, dtype=float).T


def saving(shown):
    return float(shown.headline.split()[-1][:-1])


def test_eight_times_the_budget_doubles_the_best_steps_and_halves_the_error():
    least = []
    for cost, steps in [(4000, 8), (32_000, 16), (250_000, 32)]:
        bias, noise, measured = view("budget", cost=cost).panels[1].series
        exact = np.hypot(bias.y, noise.y)
        assert np.all(abs(measured.y - exact) < 2 * measured.error)  # 4 standard errors
        assert 2 ** exact.argmin() == steps
        least.append(exact.min())
    assert np.divide(least[:-1], least[1:]) == pytest.approx(2, rel=0.05)


def test_the_lookbacks_saving_is_the_published_one_and_grows_less_than_fourfold():
    four, five = view("four_panels"), view("four_panels", finest=5)
    assert saving(five) == pytest.approx(Published.load("gbm-lookback-euler").saving, rel=0.1)
    assert 2 < saving(five) / saving(four) < 4
    measured, theory = rates(four.notes[0])
    assert list(theory) == [1, 1] and measured == pytest.approx(theory, abs=0.15)


def test_the_digital_spends_more_on_each_finer_level_and_saves_less():
    digital = view("four_panels", option="digital")
    assert np.all(np.diff(digital.panels[2].series[0].y[1:]) > 0)
    assert 1 < saving(digital) < saving(view("four_panels")) / 2


def test_the_error_of_one_jump_is_its_bound_and_is_as_equation_8_6_predicts():
    bound, error, _ = view("staircase", jumps=1).panels[1].series
    z = (math.log(1.05) - 0.03) / 0.2
    predicted = 0.2 * math.exp(-(z**2) / 2) / (math.pi * math.sqrt(2 * 2**7))
    assert np.array_equal(bound.y, error.y) and abs(error.y[-1] - predicted) < 2 * error.error[-1]


@pytest.mark.parametrize(("shape", "of_error", "of_bound"), [("ramp", 1 / 8, 1), ("comb", 8, 64)])
def test_eight_times_the_jumps_move_the_error_but_not_its_rate(shape, of_error, of_bound):
    few, many = (view("staircase", shape=shape, jumps=jumps) for jumps in (2, 16))
    for label, factor in [("staircase", of_error), ("bound (8.5)", of_bound)]:
        before, after = curves(few, 1)[label], curves(many, 1)[label]
        noise = math.hypot(*(each.error[-1] / each.y[-1] for each in (before, after)))
        assert after.y[-1] / before.y[-1] == pytest.approx(factor, rel=0.05 + 2 * noise)
    for shown in (few, many):
        measured, theory = rates(shown.headline)
        assert list(theory) == [0.5, 1] and measured == pytest.approx(theory, abs=0.1)


@pytest.mark.parametrize("payoff", ["lookback", "barrier"])
def test_two_cuts_are_the_cheapest_for_every_finest_level(payoff):
    costs = curves(view("areas", payoff=payoff, finest=6), 1)
    least = costs.pop("two cuts")
    assert len(costs) == 3
    for other in costs.values():
        assert np.all((other.y - least.y > np.hypot(other.error, least.error))[3:])


def test_areas_or_a_second_cut_raise_the_lookbacks_rate():
    (one_cut, *others), theory = rates(view("areas").notes[0])
    assert list(theory) == [1, 1.5, 1.5, 1.5]
    assert one_cut == pytest.approx(1, abs=0.1) and min(others) > 1.5


@pytest.mark.parametrize("values", [{}, {"scheme": "Euler"}, {"strike": 2.6}])
def test_enumeration_keeps_the_variances_and_makes_every_level_cheaper(values):
    shown = view("enumeration", **values)
    normal, binomial = shown.panels[0].series
    noise = np.hypot(normal.error, binomial.error)
    assert np.all(abs(normal.y - binomial.y) < 0.1 * normal.y + 2 * noise)
    sampled, enumerated = (each.y for each in shown.panels[1].series)
    assert sampled.argmax() == 0 and np.all(enumerated < sampled)
    assert saving(shown) < saving(view("enumeration")) if values else saving(shown) > 5
    measured, theory = rates(shown.notes[0])
    assert len(theory) == 2 and measured == pytest.approx(theory, abs=0.2)


def test_the_tolerance_of_a_depth_is_twice_its_true_bias():
    problem = ml.catalogue["basket-antithetic"]
    run = ml.mlmc(problem, 1e-4, finest=5, seed=1)
    eps = float(re.search(r"about ([\d.]+)\.", view("enumeration").headline)[1])
    assert abs(problem.exact - run.estimate - eps / 2) < 4 * run.standard_error


def test_smoothing_gives_many_small_corrections_in_place_of_a_few_large_ones():
    shown = view("smoothing")
    plain, smoothed = shown.panels[0].series
    assert len(set(plain.y)) == 1 and smoothed.y[0] > 100 * plain.y[0] and smoothed.y[-1] == 0
    measured, theory = rates(shown.notes[0])
    assert list(theory) == [1.5] and measured == pytest.approx(theory, abs=0.1)


def test_centring_removes_the_corrections_far_above_the_strike():
    uncentred, centred = (
        view("smoothing", estimator=f"change of measure, {kind}")
        for kind in ("uncentred", "centred")
    )
    assert curves(uncentred, 0)["smoothed"].y[0] > 0.5 > 10 * curves(centred, 0)["smoothed"].y[0]
    plain, smoothed = uncentred.panels[1].series
    assert np.all(smoothed.y > plain.y + plain.error)
    assert rates(uncentred.notes[0])[0, -1] + 0.2 < rates(centred.notes[0])[0, -1]


def test_with_three_assets_the_lab_says_why_there_is_no_conditional_expectation():
    shown = next(labs.smoothing.views({"payoff": "three assets"}))
    assert "no formula" in shown.headline and list(curves(shown, 1)) == ["plain"]
