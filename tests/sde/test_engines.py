"""The two engines, fed the same increments, agree path by path."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import mlmc_lab as ml
from mlmc_lab.applications import Greek, RareOption
from mlmc_lab.sampling.moments import Moments
from mlmc_lab.sde.compiled import generator
from mlmc_lab.sde.dynamics.engine import NumpyEngine


class Replay(NumpyEngine):
    """The NumPy engine on the compiled engine's random numbers."""

    def __init__(self, rng):
        self.state = generator.seed_lanes(rng)

    def _filled(self, fill, *args):
        fill(self.state, row := np.empty(generator.LANES), *args)
        return row

    def replay(self, walks):
        start = self.state.copy()
        return [np.copyto(self.state, start) or walk(self) for walk in walks]

    def normal(self):
        return self._filled(generator.fill_normal)

    def exponential(self):
        return self._filled(generator.fill_exponential)

    def binomial(self, trials):
        return self._filled(generator.fill_from_table, generator.binomial_table(trials))


def assert_engines_agree(problem, levels):
    assert problem.compiled
    for level in levels:
        compiled = problem(level, generator.LANES, np.random.default_rng(level))
        with np.errstate(all="ignore"):
            engine = Replay(np.random.default_rng(level))
            reference = problem.shaped_outputs(
                *problem.stepper.samples(level, generator.LANES, engine)
            )
        for ours, theirs in zip(compiled, reference, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11, equal_nan=False)
    assert np.ptp(compiled[0] - compiled[1]) > 0


@pytest.mark.parametrize("name", [n for n, p in ml.catalogue.items() if type(p) is ml.Problem])
def test_the_catalogue(name):
    problem = ml.catalogue[name].at_depth(7)
    assert_engines_agree(problem, range(6) if problem.areas == "subsampled" else [0, 1, 3])


def everything(x, t):
    y = np.tanh(x) + np.sin(x) * np.cos(t) + np.arctan(x) + special.ndtr(x) + np.log1p(x**2)
    y += np.interp(x, [0.6, 1, 1.05], [0, 1, 0.5]) + special.erf(x - t) * special.erfc(2 * x)
    y += np.clip(x, 0.9, 1.1) ** 0.7 + np.log(2 + abs(x)) + np.exp(-x) * np.sign(x - 1)
    y -= np.sinh(x) / np.cosh(x) + np.expm1(-t) + np.tan(x / 9) + 2.0**x * x**-2
    return 0.1 * np.where((x > 0.8) & ~(x >= 1.2) | (x == 7), y, np.ones_like(x))


def mixing(x, t):
    return np.array([[x[0], 0, 0.3], [np.sqrt(1 + x @ x), t, -x[1]]]) / 5


A, OMEGA = np.array([[-1, 0.5], [0.2, -2]]), [[1, 0.3, 0], [0.3, 1, -0.5], [0, -0.5, 1]]
VECTOR = ml.SDE(lambda x, t: A @ np.maximum(x, 0), mixing, [1, 2], 0.5, OMEGA, underlying=[1, 2])


@pytest.mark.parametrize(
    "problem",
    [
        ml.Problem(ml.GBM(), ml.Put(1), "exact", 3),
        ml.Problem(ml.GBM(), ml.DownAndOut(1, 0.9), estimator="naive", coupling="independent"),
        ml.Problem(ml.CIR(xi=0.9), ml.Lookback(), "milstein", 3),
        ml.Problem(ml.Heston(), ml.Steps({0.9: 1, 1.1: -2}), "milstein", coupling="antithetic"),
        ml.Problem(ml.ClarkCameron(), ml.Digital(1), "milstein", areas="subsampled"),
        ml.Problem(ml.SDE(lambda x, t: t - x, everything, 1), lambda x: x > 0.7, "milstein"),
        ml.Problem(VECTOR, ml.Asian(1), "milstein"),
        ml.Problem(ml.SDE(lambda x, t: t - x**3, lambda x, t: 2, 3), ml.Lookback(), "implicit"),
        ml.Problem(VECTOR, ml.PathPayoff(lambda p: p.state_at(0.2)[1]), "implicit"),
        ml.Problem(
            VECTOR,
            ml.PathPayoff(lambda p: p.stays_positive(lambda x, t: x - t / 2) * p.stays_below(5.5)),
            "milstein",
        ),
        ml.Problem(
            ml.Heston(),
            [
                ml.PathPayoff(lambda p: (p.max - p.at(0.3)) * p.stays_above(0.8) + p.at(0.75)),
                ml.PathPayoff(lambda p: p.integral(lambda x, t: t * x[1]) + p.mean),
            ],
            "tamed",
        ),
    ],
)
def test_other_combinations(problem):
    assert_engines_agree(problem, [3])


@pytest.mark.parametrize("n", [1, 255, 1000])
def test_the_compiled_moments_are_those_of_the_compiled_samples(n):
    problem = ml.catalogue["gbm-call-milstein"]
    fine, coarse = problem(2, n, np.random.default_rng(1))
    tally, expected = (
        problem.tally_function(2)(n, np.random.default_rng(1)),
        Moments.of(fine - coarse),
    )
    assert vars(tally.correction) == pytest.approx(vars(expected), rel=1e-9, abs=0)
    assert (tally.fine.mean, tally.fine.m2) == pytest.approx((fine.mean(), n * fine.var()))


@pytest.mark.parametrize(
    "sampler",
    [
        ml.catalogue["gbm-call-delta"],
        ml.catalogue["gbm-put-importance"],
        Greek(ml.GBM(), ml.PathPayoff(lambda p: p.final * p.stays_between(0.7, 1.4)), "vega"),
        RareOption(ml.Heston(), ml.PathPayoff(lambda p: np.maximum(p.at(0.5) - 1.5, 0))),
    ],
)
def test_greeks_and_importance_sampling(sampler):
    for level in (0, 2):
        kernel = sampler._compiled.kernel(level, sampler.level_payoffs)
        compiled = kernel.samples(generator.LANES, np.random.default_rng(level))
        with np.errstate(all="ignore"):
            reference = sampler.level_payoffs(level, Replay(np.random.default_rng(level)))
        for ours, (theirs,) in zip(compiled, reference, strict=True):
            # A central difference magnifies a rounding error by half a million.
            np.testing.assert_allclose(ours[0], theirs, rtol=0, atol=1e-7 * abs(ours).max())
    assert np.ptp(compiled[0] - compiled[1]) > 0


def test_changing_a_number_never_changes_the_compiled_source():
    def sources(a, b, level):
        user = ml.SDE(lambda x, t: a * (b - x), lambda x, t: b * abs(x) ** (b / 4), a + 1, b, r=a)
        problems = [
            ml.Problem(ml.GBM(b, a, a, b), ml.DownAndOut(b, a), "milstein"),
            ml.Problem(ml.Heston(b, a, a, b, a, b, a / 3, b), ml.Asian(a)),
            ml.Problem(ml.Basket(sigma2=a), ml.Call(b), noise="binomial").at_depth(2 * level),
            ml.Problem(user, lambda x: np.maximum(x - a, 0), "milstein"),
        ]
        return [problem.kernel(level).source for problem in problems]

    assert sources(0, 1, 1) == sources(1, 2, 2) == sources(0.3, 0.7, 9)


def test_a_new_process_loads_the_kernels_without_compiling(tmp_path):
    script = """
import mlmc_lab as ml
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    result = ml.mlmc(ml.Problem(ml.GBM(sigma={}), ml.Call(1)), 0.01, seed=1)
print(len(compiles.buffer))
"""
    environment = os.environ | {"MLMC_LAB_CACHE": str(tmp_path / "a café")}
    first, second = (
        int(subprocess.check_output([sys.executable, "-c", script.format(sigma)], env=environment))
        for sigma in (0.2, 0.3)
    )
    assert first > 0 and second == 0


def test_a_variable_that_a_users_function_reads_is_read_again_for_each_run():
    rate = [1.0]
    problem = ml.Problem(ml.SDE(lambda x, t: rate[0], lambda x, t: 0, 0), lambda x: x)
    before = ml.mlmc(problem, 0.1, seed=1).estimate
    rate[0] = 2.0
    assert (before, ml.mlmc(problem, 0.1, seed=1).estimate) == (1, 2)


def in_place(x, t):
    y = np.zeros(len(x))
    y += 0.3 * np.sqrt(1 + x**2)
    return y


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda x, t: 0.3 * math.dist([0, 1], [x, 0]),
        lambda x, t: 0.3 * (1 + x * x) ** 0.5 if math.isfinite(x) else 0,
        lambda x, t: 0.3 * np.cbrt(1 + x * x) ** 1.5,
        lambda x, t: 0.3 * np.sqrt(1 + np.max([x, -x]) ** 2) + 0 * np.cbrt(x),  # one path at a time
        lambda x, t: 0.3 * np.sqrt(1 + x * x) * [1][int(t / 2)],
        in_place,
    ],
)
def test_any_function_runs_on_the_numpy_engine_with_milsteins_derivative(diffusion):
    plain = ml.SDE(lambda x, t: -x, lambda x, t: 0.3 * np.sqrt(1 + x * x), 1)
    reference = ml.Problem(plain, ml.Call(0.2), "milstein", engine="numpy")
    problem = replace(reference, model=replace(plain, diffusion=diffusion), engine="auto")
    assert not problem.compiled
    ours, theirs = (p(2, 50, np.random.default_rng(1)) for p in (problem, reference))
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
    with pytest.raises(ValueError, match="needs plain arithmetic"):
        replace(problem, engine="numba")


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.maximum(x[0], x[1]),
        lambda x: max(x),
        lambda x: x.max(),
        lambda x: np.max(x, axis=0),
        lambda x: np.where(x > x[::-1], x, 0).sum(),
    ],
)
def test_a_payoff_of_a_vector_state_may_be_written_in_any_style(payoff):
    def fine(payoff):
        problem = ml.Problem(ml.Basket(), payoff, engine="numpy")
        return problem(1, 20, np.random.default_rng(1))[0]

    assert fine(payoff) == pytest.approx(np.maximum(fine(lambda x: x[0]), fine(lambda x: x[1])))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": lambda x: x}, r"drift\(x, t\) must return numbers.*positional"),
        ({"drift": lambda x, t: None}, "it returned None"),
        ({"drift": lambda x, t: x[:, 0]}, "one path, which is an array of length 2"),
        ({"drift": lambda x, t: [1, 2, 3]}, r"drift must return 2 number.*\(3,\)"),
        ({"diffusion": lambda x, t: np.ones((3, 2))}, "a matrix with 2 row"),
        ({"diffusion": 0.2}, "diffusion must be a function"),
        ({"correlation": [[1, 0.5], [0.5, 1]]}, "correlation must be 3 by 3"),
        ({"correlation": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ({"correlation": 0.5}, "such as"),
        ({"x0": [1, np.nan]}, r"x0\[1\] must be a finite number"),
        ({"underlying": 2}, "an index below 2"),
    ],
)
def test_a_faulty_model_is_explained(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ml.Problem(replace(VECTOR, **changes), ml.Call(1))


@pytest.mark.parametrize(
    ("reducing", "plain"),
    [
        (lambda x: max(np.mean(x) - 1.1, 0), lambda x: np.maximum((x[0] + x[1]) / 2 - 1.1, 0)),
        (lambda x: np.maximum(0.9 - np.min(x), 0), lambda x: np.maximum(0.9 - np.minimum(*x), 0)),
    ],
)
def test_a_payoff_that_is_flat_near_the_start_never_mixes_the_paths(reducing, plain):
    problems = (ml.Problem(ml.Basket(), payoff, engine="numpy") for payoff in (reducing, plain))
    ours, theirs = (problem(1, 200, np.random.default_rng(1))[0] for problem in problems)
    assert ours == pytest.approx(theirs) and ours.any()


@pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")
def test_a_random_draw_in_a_payoff_is_not_compiled_as_a_constant():
    problem = ml.Problem(ml.GBM(), lambda s: (s > 1.1) * np.random.rand(), "exact")  # noqa: NPY002
    result = ml.monte_carlo(problem, level=0, samples=5000, seed=1)
    expected = ml.Problem(ml.GBM(), ml.Digital(1.1)).exact / 2
    assert not problem.compiled and abs(result.estimate - expected) < 4 * result.standard_error


@pytest.mark.parametrize("payoff", [ml.Call(1), ml.Lookback()])
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize(
    "diffusion",
    [
        lambda x, t: [0.2, 0.2, 0.2, 0.2][int(4 * t)] * x,  # not defined at T
        lambda x, t: 0.2 * math.ldexp(x, 0) if 0.5 <= t < 0.8 else 0.2 * x,  # plain only at times
    ],
)
def test_coefficients_may_branch_on_time(diffusion, scheme, payoff):
    model = ml.SDE(lambda x, t: 0.05 * x, diffusion, 1, r=0.05)
    problems = ml.Problem(model, payoff, scheme), ml.Problem(ml.GBM(), payoff, scheme, 2, "numpy")
    np.testing.assert_allclose(*(p(3, 20, np.random.default_rng(1)) for p in problems), atol=1e-9)


def test_a_barrier_on_a_component_without_noise():
    model = ml.SDE(lambda x, t: [-0.5, 0], lambda x, t: [0, 0.3], [1, 0])
    problem = ml.Problem(model, ml.DownAndOut(0, 0.1), engine="numpy")
    assert problem(0, 2, np.random.default_rng(1))[0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("payoff", [ml.Lookback(), ml.Digital(1)])
@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_more_steps_on_level_zero_shift_the_levels(payoff, engine):
    usual = ml.Problem(ml.GBM(), payoff, "milstein", engine=engine)
    shifted = replace(usual, steps=4)
    ours, theirs = (p(l, 9, np.random.default_rng(1)) for p, l in [(shifted, 1), (usual, 3)])
    np.testing.assert_allclose(ours, theirs)
    assert shifted.cost(1) == usual.cost(3)
    result = ml.mlmc(shifted, 1e-3, seed=1)
    assert abs(result.estimate - usual.exact) < 4e-3
