"""Every estimator of every payoff: its limit, its rate, and that its sum telescopes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.sde.dynamics.engine import NumpyEngine

MODEL = ml.GBM(s0=2, r=0.1, sigma=0.5, T=0.7)  # not the papers', whose ones could hide a slip
PAYOFFS = [ml.Put(2.2), ml.Digital(2.1), ml.Asian(1.9), ml.Lookback(), ml.DownAndOut(2, 1.6)]


@pytest.mark.parametrize(
    "problem",
    [
        *(ml.Problem(MODEL, p, scheme) for p in PAYOFFS for scheme in ("euler", "milstein")),
        ml.Problem(MODEL, ml.Lookback(), "exact", refinement=3),
        ml.Problem(MODEL, ml.Digital(2.1), "milstein", refinement=3),
        ml.Problem(MODEL, ml.Steps({1.5: 1, 2.5: -0.5}), "milstein"),
        ml.Problem(ml.CIR(0.5, 1, 1, 0.8, 2), ml.Call(0.9), "milstein"),
        ml.Problem(ml.Heston(2, 0.1, 0.2, 2, 0.1, 0.5, 0.7, 0.7), ml.Call(2), "milstein"),
        ml.Problem(ml.ClarkCameron(), ml.Digital(1.5), "milstein", 2, coupling="antithetic"),
    ],
    ids=lambda p: f"{type(p.model).__name__}-{type(p.payoff).__name__}-{p.scheme}",
)
def test_the_limit_is_the_closed_form(problem):
    result = ml.mlmc(problem, 1e-3, seed=1)
    assert abs(result.estimate - problem.exact) < 4 * result.standard_error + result.bias
    report = ml.convergence_test(problem, 2, 10**6, seed=1, warn=False)
    assert np.abs(report.telescoping).max() < 4


@pytest.mark.parametrize("payoff", PAYOFFS[3:])
def test_the_naive_estimators_have_the_same_limit(payoff):
    problem = ml.Problem(MODEL, payoff, "milstein", estimator="naive")
    assert abs(ml.mlmc(problem, 5e-3, seed=1).estimate - problem.exact) < 4 * 5e-3


def test_the_naive_lookback_has_weak_order_one_half():
    problem = ml.Problem(MODEL, ml.Lookback(), "milstein", estimator="naive")
    alpha = ml.convergence_test(problem, 8, 200_000, seed=1).rates["alpha"]
    assert abs(alpha.value - 0.5) < 0.1 + 3 * alpha.error


def test_the_naive_barrier_prices_a_barrier_that_is_lower_by_the_continuity_correction():
    problem = ml.Problem(MODEL, PAYOFFS[4], "exact", estimator="naive")
    result = ml.monte_carlo(problem, level=6, samples=10**6, seed=1)
    lower = 1.6 * np.exp(-0.5826 * MODEL.sigma * np.sqrt(MODEL.T / 2**6))
    shifted = replace(problem, payoff=ml.DownAndOut(2, lower)).exact
    assert abs(result.estimate - shifted) < 4 * result.standard_error < shifted - problem.exact


# The theory's rate is a lower bound. Where a term of the next order is known to be large on these
# levels (the trapezoidal rule's own error; the call within the barrier), its rate is the upper one.
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        *((f"gbm-{payoff}-euler", 1, 1) for payoff in ("call", "lookback")),
        ("gbm-asian-euler", 1, 2),
        ("gbm-digital-euler", 0.5, 0.5),
        *((f"gbm-{payoff}-milstein", 2, 2) for payoff in ("call", "asian", "lookback")),
        ("gbm-digital-milstein", 1.5, 1.5),
        ("gbm-barrier-milstein", 1.5, 2),
    ],
)
def test_the_variance_rate(name, least, most):
    problem = ml.catalogue[name]
    finest = 5 if problem.refinement == 4 else 9
    rate = ml.convergence_test(problem, finest, 300_000, seed=1, warn=False).rates["beta"]
    slack = 0.1 + 3 * rate.error
    assert slack < 0.3 and least - slack < rate.value < most + slack


def test_the_bridge_is_exact_for_brownian_motion_on_any_level():
    motion = ml.SDE(lambda x, t: 0, lambda x, t: [0.6, 0.8], 0)  # two noises make one of size 1
    values = {ml.Lookback(): np.sqrt(2 / np.pi), ml.Asian(0): np.sqrt(1 / (6 * np.pi))}
    for payoff, value in values.items():
        problem = ml.Problem(motion, payoff, engine="numpy", refinement=3, estimator="bridge")
        fine, coarse = problem(1, 200_000, np.random.default_rng(1))
        assert fine == pytest.approx(coarse, abs=1e-12)
        assert abs(fine.mean() - value) < 4 * fine.std() / np.sqrt(len(fine))


@pytest.mark.parametrize("payoff", [ml.DownAndOut(1, 0.1), ml.Lookback()])
def test_with_subsampled_areas_a_level_has_the_same_mean_as_coarse_and_as_fine(payoff):
    """The two are driven by the same coarse polygon, so that a gap of 1e-4 stands out."""
    problem = ml.Problem(ml.ClarkCameron(), payoff, "milstein", engine="numpy", areas="subsampled")
    gaps = {}
    for name in ("best", "midpoint"):
        stepper, n = replace(problem, estimator=name).stepper, 2 * 10**6
        noise = stepper.noise(NumpyEngine(n, np.random.default_rng(1)))
        subdivided = whole = stepper.start
        with np.errstate(all="ignore"):
            for k in range(2):
                (step,), _ = stepper._draw_steps(
                    (subdivided, subdivided), 2 * k, stepper.even_grid(2), 2, noise
                )
                uncut = step._replace(parts=[step.increment], draws=step.draws[:1])
                subdivided, whole = (
                    stepper.advance(p, k / 2, 0.5, s)
                    for p, s in [(subdivided, step), (whole, uncut)]
                )
            gap = np.subtract(
                *(stepper.final_payoffs(path, 0.5, {})[0] for path in (subdivided, whole))
            )
        gaps[name] = gap.mean() / gap.std() * np.sqrt(n)
    assert abs(gaps["best"]) < 4
    assert gaps["midpoint"] > 4 or payoff == ml.Lookback()  # whose gap is seven times smaller


@pytest.mark.parametrize(
    ("name", "options", "least", "most"),
    [
        ("lookback", {"areas": "none", "estimator": "midpoint"}, 0.95, 1.15),
        ("lookback", {"areas": "none"}, 1.5, 2),
        ("lookback", {}, 1.5, 2),
        ("barrier", {}, 1.35, 1.65),
    ],
)
def test_the_rate_with_an_antithetic_path(name, options, least, most):
    problem = replace(ml.catalogue[f"clark-cameron-{name}"], **options)
    report = ml.convergence_test(problem, 8, [10**6] * 3 + [50_000] * 6, seed=1, warn=False)
    assert least < report.refit(2, 8).beta < most and abs(report.telescoping).max() < 4


def test_two_cuts_have_the_true_error_over_200_seeds():
    check = ml.rmse_check(
        replace(ml.catalogue["clark-cameron-lookback"], areas="none"), 4e-3, seed=1
    )
    print(check)
    assert check.rmse < 1.15 * check.eps


@given(st.floats(0.5, 4), st.sampled_from(["euler", "milstein", "exact"]), st.integers(0, 3))
def test_put_call_parity_holds_path_by_path(strike, scheme, level):
    call, put, forward = (
        np.array(ml.Problem(MODEL, p, scheme, engine="numpy")(level, 9, np.random.default_rng(1)))
        for p in (ml.Call(strike), ml.Put(strike), lambda s: s - strike)
    )
    assert call - put == pytest.approx(forward)


def test_a_barrier_above_the_spot_has_knocked_out_already():
    problem = ml.Problem(MODEL, ml.DownAndOut(1, 2.5), engine="numpy")
    assert not np.any(problem(2, 1000, np.random.default_rng(1)))


def test_a_staircase_follows_a_function_and_knows_its_variation():
    grid = np.linspace(0, 2 * np.pi, 401)
    stairs = ml.Steps.approximating(np.sin, grid)
    assert stairs(grid) == pytest.approx(np.sin(grid), abs=1e-12)
    assert stairs.variation == pytest.approx(4)
    assert ml.Steps([(1, 2), (1, -2), (3, -1)]).variation == 1
    with pytest.raises(ValueError, match="jumps must map"):
        ml.Steps([1, 2])
