"""The playground answers every setting, with numbers or with words."""

import itertools
import math
import re

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.course import playground
from mlmc_lab.course._forecast import forecast
from mlmc_lab.course.playground import ESTIMATORS, MENUS, SITE_MENUS, Estimator, choose, draw, run
from mlmc_lab.display import explorer
from mlmc_lab.display._frames import render
from mlmc_lab.sampling.errors import warn

CALL = ("GBM", "Euler", "call")


def text(figure):
    return " ".join(" ".join(item.get_text() for item in figure.texts).split())


def legend(ax):
    return [item.get_text() for item in [ax.get_legend().get_title(), *ax.get_legend().get_texts()]]


@pytest.mark.parametrize("model", MENUS["model"])
def test_every_combination_has_a_sampler_or_an_explanation(model):
    for setting in itertools.product([model], MENUS["scheme"], MENUS["payoff"], ESTIMATORS):
        found = choose(*setting)
        no_formula = setting[1] == "exact" and model != "GBM"
        no_area = ESTIMATORS[setting[3]].coupling == "antithetic" and model in ("GBM", "CIR")
        assert isinstance(found, str) == (no_formula or no_area), setting
        if isinstance(found, str):
            assert model in found and "Choose" in found and not re.search(r"[=_]|Error", found)
            assert run(*setting, 4, 0.01).notes == (found,)
        else:
            fine, coarse = found(2, 50, np.random.default_rng(1))
            assert np.isfinite([fine, coarse]).all() and np.ptp(fine) > 0, setting


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_finds_the_exact_value(estimator, reference_values):
    found = run("Clark-Cameron", "Milstein", "call", estimator, 8, 0.01)
    assert found.exact == pytest.approx(reference_values["clark-cameron-call"])
    if found.result is None:
        assert "beta" in found.notes[0]  # an estimator may need a faster decay than this
    else:
        assert found.result.converged and abs(found.result.estimate - found.exact) < 0.035


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (("GBM", "Milstein", "call", "multilevel", 3, 2e-4), "allow more levels"),
        (("GBM", "Euler", "lookback", "standard, naive payoff", 3, 5e-3), "allow more levels"),
        ((*CALL, "standard", 5, 1e-4), "Predicted, not measured"),
        ((*CALL, "multilevel, naive payoff", 3, 0.01), "also the best"),
        ((*CALL, "multilevel, antithetic", 3, 0.01), "no area to cancel"),
        (("GBM", "exact", "digital", "multilevel", 3, 0.01), "corrections vanish"),
        (("basket", "Milstein", "put", "multilevel", 3, 0.01), "has Lévy areas"),
        (("basket", "Euler", "put", "multilevel, antithetic", 3, 0.01), "Try Milstein"),
        (("GBM", "Milstein", "digital", "multilevel, naive payoff", 6, 1e-5), "kurtosis"),
    ],
)
def test_the_frame_explains(setting, words):
    figure = draw(*setting)
    assert words in text(figure)
    assert render(figure).width == 750


def test_a_frame_has_four_panels_and_the_exact_value():
    figure = draw(*CALL, "multilevel", 5, 1e-3)
    labels = [ax.get_ylabel() for ax in figure.axes]
    assert labels == ["variance", "|mean|", "samples", "ε² × cost"]
    assert "exact 0.1045" in text(figure)


def test_a_run_beyond_the_limit_is_not_made_until_the_limit_is_raised():
    setting = (*CALL, "multilevel", 6, 1e-3)
    assert run(*setting, max_cost=2e4).result is None
    assert "this run (measured)" not in legend(draw(*setting, max_cost=2e4).axes[3])
    assert "this run (measured)" in legend(draw(*setting, max_cost=2e5).axes[3])
    assert run(*setting, max_cost=2e5).result.converged


@pytest.mark.parametrize("scheme", ["Euler", "Milstein"])
def test_the_forecast_is_near_the_measured_cost(scheme):
    found = run("GBM", scheme, "call", "multilevel", 9, 2e-4)
    short = run("GBM", scheme, "call", "multilevel", 3, 2e-2).report  # this one must extrapolate
    for report in (found.report, short):
        plan = forecast(report, 2e-4)
        assert abs(plan.finest - found.result.levels[-1]) <= 1
        assert 0.5 < plan.cost / found.result.cost < 1.5


@pytest.mark.parametrize(
    ("scheme", "eps", "level"), [("Euler", 1e-2, 0), ("Euler", 1e-3, 2), ("Milstein", 1.25e-3, 3)]
)
def test_standard_monte_carlo_gets_the_level_that_its_own_bias_needs(scheme, eps, level):
    # Each tolerance lies well between two levels' thresholds, where noise cannot flip the level.
    setting = ("GBM", scheme, "call", "standard", 6, eps)
    found = run(*setting)
    plan = forecast(found.report, eps)
    assert plan.standard_level == found.result.levels[-1] == level
    assert plan.standard_cost == pytest.approx(found.result.cost, rel=0.3)
    assert found.result.standard_error == pytest.approx(0.82 * eps, rel=0.25)
    for ax in draw(*setting).axes[2:]:
        assert f"standard {scheme}" in legend(ax) and "Predicted" in legend(ax)[0]


def test_a_refused_run_is_not_said_to_be_affordable():
    """The forecast leaves out the pilot, which alone would pass this limit."""
    found = run(*CALL, "multilevel", 6, 0.01, max_cost=5000)
    assert found.result is None and forecast(found.report, 0.01).cost < 5000
    assert "too hopeful" in found.notes[0] and "Predicted" not in found.notes[0]


def refuses(sampler, eps, **options):
    raise ValueError("This method needs a larger beta.")


def complains(sampler, eps, **options):
    warn("The pilot was $small$.")
    return ml.mlmc(sampler, eps, **options)


@pytest.mark.parametrize(("method", "words"), [(refuses, "larger beta"), (complains, "$small$")])
def test_a_new_estimator_has_its_errors_and_warnings_shown(monkeypatch, method, words):
    monkeypatch.setitem(ESTIMATORS, "new", Estimator(method))
    assert words in text(draw(*CALL, "new", 3, 0.01))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (("GMB", "Euler", "call", "multilevel", 3, 0.01), "model"),
        ((*CALL, "multilevel", 40, 0.01), "levels"),
        ((*CALL, "multilevel", 3, 0), "tolerance"),
    ],
)
def test_a_value_from_no_menu_is_named(setting, words):
    with pytest.raises(ValueError, match=words):
        run(*setting)


@pytest.mark.parametrize(("static", "menus"), [("1", SITE_MENUS), ("", MENUS)])
def test_the_site_keeps_all_six_controls_on_a_smaller_grid(monkeypatch, static, menus):
    shown = {}
    monkeypatch.setenv("MLMC_LAB_STATIC", static)
    monkeypatch.setattr(explorer, "explore", lambda draw, alt, **controls: shown.update(controls))
    playground.play()
    assert {name: c.values for name, c in shown.items()} == {k: list(v) for k, v in menus.items()}
    assert list(menus) == ["model", "scheme", "payoff", "estimator", "levels", "tolerance"]
    assert all(len(menus[name]) > 1 and set(menus[name]) <= set(MENUS[name]) for name in menus)
    assert not static or math.prod(map(len, menus.values())) <= 100
