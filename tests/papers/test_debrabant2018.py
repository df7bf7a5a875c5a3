import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.papers import debrabant2018 as paper
from mlmc_lab.papers.debrabant2018.runs import Runs, repeat


@pytest.fixture(scope="module")
def euler():
    return repeat(ml.catalogue["basket-weak-euler"], 1e-3, 8, seed=1)


def test_table_1_is_reproduced():
    assert [claim.verdict for claim in paper.table_1.run(False).claims] == ["agrees"]


def test_level_0_is_charged_for_every_outcome():
    _, charged = ml.catalogue["basket-weak-antithetic"].at_depth(8).exact_level_zero()
    assert charged == paper.outcomes(8, 2)


@pytest.mark.parametrize(("depth", "m"), [(-1, 2), (3, 0), (2.5, 1)])
def test_outcomes_refuses_bad_input(depth, m):
    with pytest.raises(ValueError, match="whole number"):
        paper.outcomes(depth, m)


def test_runs_are_independent_and_near_the_exact_value(euler):
    errors = np.array([r.estimate for r in euler.results]) - ml.catalogue["basket-weak-euler"].exact
    assert len(set(errors)) == 8
    assert abs(errors).max() < 4 * euler.eps


def test_restarts_are_charged(euler):
    assert np.all(euler.values("discarded") > 0)


def test_intervals_are_students_and_need_two_runs():
    assert Runs(1, (), (1.0, 3.0)).interval("seconds") == pytest.approx(12.706, abs=1e-3)
    assert np.isnan(Runs(1, (), (1.0,)).interval("seconds"))


def test_figure_1_follows_its_settings():
    model, payoff = ml.Basket(r=0.1), ml.Call(1.8)
    outcome = paper.figure_1(
        model=model,
        payoff=payoff,
        tolerances=[1e-3, 4e-3, 2e-3],
        repetitions=[1, 3, 2],
        most_steps=600_000,
    )
    runs, exact = outcome.data["runs"], ml.Problem(model, payoff).exact
    assert [at.eps for at in runs["Euler"]] == [4e-3, 2e-3]  # the third would take too many steps
    assert [len(at.results) for at in runs["Binomial"]] == [3, 2, 1]
    results = [r for series in runs.values() for at in series for r in at.results]
    assert all(abs(r.estimate - exact) < 4 * r.eps for r in results)
    assert all(np.isfinite([claim.ours, claim.error]).all() for claim in outcome.claims)
    assert [len(draw().axes) for draw in outcome.figures.values()] == [4, 2]


@pytest.mark.parametrize("repetitions", [[3], [1, 3]])
def test_figure_1_needs_repetitions_that_show_a_scatter(repetitions):
    with pytest.raises(ValueError, match="repetitions"):
        paper.figure_1(tolerances=[2e-3, 1e-3], repetitions=repetitions)
