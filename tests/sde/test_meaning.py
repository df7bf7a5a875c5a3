"""A user's function means what it gives for one path: traced, on arrays or in a loop."""

import math
import random
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime, JumpCall
from mlmc_lab.sde.dynamics.grid import grid_time

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")

GRID = np.linspace(-9, 9, 19)
NAMES = {"np": np, "math": math, "GRID": GRID}

# Expressions in the state z. Thresholds such as 4.5 are beyond nearly every path that is replayed.
levels = st.sampled_from([-4.5, 0.0, 1.0, 4.5])
vectors = st.recursive(
    st.just("z"),
    lambda v: st.builds(
        str.format,
        st.sampled_from(
            [
                *["np.abs({0})", "np.sort({0})", "np.cumsum({0})", "{0}[::-1]", "np.floor({0})"],
                *["np.interp({0}, GRID, GRID**2)", "({0} - np.mean({0}))", "np.maximum({0}, {1})"],
                *["np.asarray({0})", "np.where({0} > {1}, {0}, 0)", "np.roll({0}, 1)"],
            ]
        ),
        v,
        levels,
    ),
    max_leaves=2,
)
reductions = st.builds(
    str.format,
    st.sampled_from(
        [
            *["{0}[0]", "{0}[-1]", "np.sum({0})", "{0}.max()", "np.min({0}, axis=0)", "max({0})"],
            *["np.all({0} > {1})", "({0} > {1}).any()", "np.sum({0} > {1})", "np.prod({0})"],
            *[
                "np.linalg.norm({0})",
                "np.median({0})",
                "{0}[{0} > {1}].sum()",
                "({0}.argmax() == 0)",
            ],
            *["np.count_nonzero({0} > {1})", "np.max([{0}[0], {1}])", "np.std({0})", "{0}.size"],
            *["(1 * ({0}[0] > {1}) + ({0}[1] > {1}))", "np.all([{0}[0] > {1}, {0}[1] > {1}])"],
        ]
    ),
    vectors,
    levels,
)
scalars = st.builds(
    str.format,
    st.sampled_from(
        ["1.0 * {0}", "z[0] * {0}", "z[1] + 1e-9 * {0}", "np.maximum({0} - {2}, 0) * {1}"]
    ),
    reductions,
    reductions,
    levels,
)
units = st.sampled_from([1e-20, 1e-9, 1.0, 1e12])


def function(source, unit, size, reuses):
    """Of a state in the given unit. With `reuses`, it writes each value into the same array."""
    value, out = eval(f"lambda z: {source}", NAMES), np.zeros(1)

    def f(x):
        if not reuses:
            return size * value(x / unit)
        out[0] = size * value(x / unit)
        return out

    return f


def path_by_path(model, payoff, dW):
    """Euler's scheme, with no help from the package."""
    h, values = model.T / len(dW), []
    for increments in np.moveaxis(dW, -1, 0):
        x = np.array(model.x0)
        for k, w in enumerate(increments):
            a = np.array(model.drift(x.copy(), k * h), dtype=float)
            x = x + a * h + np.array(model.diffusion(x.copy(), k * h), dtype=float) * w
        values.append(float(np.squeeze(payoff(x))))
    return np.array(values)


def by_the_package(problem, dW):
    points = stats.norm.cdf(dW.reshape(-1, dW.shape[-1]).T * math.sqrt(len(dW)))
    return problem.from_cube(0, points, "sequential")[0]


def compare(source, role, unit, size, reuses, start, engine):
    f = function(source, unit, size if role == "payoff" else 1.0, reuses)
    out = np.zeros(3)

    def coefficient(x, t):
        y = np.tanh(f(x)[0] if reuses else f(x))
        if not reuses:
            return [unit * y, unit, 2 * unit]
        out[:] = unit * y, unit, 2 * unit
        return out

    parts = {"drift": lambda x, t: [0, 0, 0], "diffusion": lambda x, t: [3 * unit] * 3}
    model = ml.SDE(
        **parts | ({} if role == "payoff" else {role: coefficient}), x0=[start * unit] * 3
    )
    payoff = f if role == "payoff" else lambda x: x[0] / unit
    dW = np.random.default_rng(1).normal(0, math.sqrt(0.5), (2, 3, 300))
    expected = path_by_path(model, payoff, dW)
    got = by_the_package(ml.Problem(model, payoff, steps=2, engine=engine), dW)
    np.testing.assert_allclose(
        got, expected, rtol=1e-10, atol=1e-12 * (size if role == "payoff" else 1)
    )


roles = st.sampled_from(["payoff", "payoff", "drift", "diffusion"])


@settings(max_examples=200)
@given(scalars, roles, units, units, st.booleans(), st.sampled_from([0.0, 0.1]))
def test_generated_functions_keep_their_meaning(source, role, unit, size, reuses, start):
    compare(source, role, unit, size, reuses, start, "numpy")


@pytest.mark.parametrize(
    "source", ["np.all(z > 0) + z.max()", "np.sum(z > 1) * ((z[0] > 0) | (z[1] > 0))"]
)
def test_compiled_reductions_keep_their_meaning(source):
    compare(source, "payoff", 1e-9, 1e12, False, 0.0, "numba")


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.interp(x[0], GRID, GRID**2),
        lambda x: stats.norm.cdf(x[0]) + np.linalg.norm(x, axis=0),
        lambda x: np.where(stats.norm.cdf(x[0]) > 0.5, np.sort(x, axis=0)[0], np.ones(2) @ x),
        lambda x: np.select([x[0] > 0, x[1] > 0], [x[0], 2.0], np.floor(x).sum(axis=0)),
    ],
)
def test_a_function_that_keeps_its_paths_apart_is_not_run_in_a_loop(payoff):
    calls = []
    problem = ml.Problem(ml.Basket(), lambda x: calls.append(None) or payoff(x))
    calls.clear()
    problem(0, 1000, np.random.default_rng(1))
    assert len(calls) < 10


def test_milsteins_derivative_needs_no_particular_unit():
    def sample(unit):
        b = lambda x, t: [unit * math.cos(x[0] / unit), 1.0]  # noqa: E731
        model = ml.SDE(lambda x, t: [0, 0], b, [0.0, 100.0])
        return ml.Problem(model, lambda x: x[0] / unit, "milstein")(2, 20, np.random.default_rng(1))

    np.testing.assert_allclose(sample(1e-9), sample(1.0), atol=1e-8)


OWN = np.random.default_rng(12)


class Insurer:
    def __init__(self):
        self.generators = {"defaults": random.Random(1)}

    def __call__(self, s):
        return s * (self.generators["defaults"].random() > 1e-6)


def survives(generator=OWN):
    return generator.random() > 1e-6


@pytest.mark.parametrize(
    "payoff",
    [
        lambda s: s * (OWN.random() > 1e-6),
        lambda s: s * survives(),
        lambda s: s * (np.random.rand() > 1e-6),  # noqa: NPY002
        lambda s: s * (random.random() > 1e-6),
        lambda s: s * (np.random.default_rng().random() > 1e-6),
        lambda s: s * (random.Random().random() > 1e-6),
        lambda s: s * (random.SystemRandom().random() > 1e-6),
        lambda s: s * stats.bernoulli.rvs(1 - 1e-6),
        partial(lambda g, s: s * (g() > 1e-6), OWN.random),
        Insurer(),
    ],
)
def test_a_draw_that_seldom_changes_a_value_prevents_compiling(payoff):
    with pytest.raises(ValueError, match="draws random numbers"):
        ml.Problem(ml.GBM(), payoff, engine="numba")


def test_each_path_gets_a_draw_of_its_own():
    own = np.random.default_rng(12)
    problem = ml.Problem(ml.GBM(sigma=0), lambda s: 1.0 * (own.random() < 0.005))
    result = ml.monte_carlo(problem, level=0, samples=40_000, seed=1)
    assert abs(result.estimate - 0.005 * math.exp(-0.05)) < 4 * result.standard_error


def test_a_generator_that_is_only_within_reach_does_not_prevent_compiling():
    class Trade:
        rng = OWN

        def payoff(self, s):
            return s * (self.rng is not None)

        def simulate(self):
            return np.random.default_rng().random()

    assert ml.Problem(ml.GBM(), Trade().payoff).compiled


@pytest.mark.parametrize(
    "payoff",
    [
        lambda S: np.maximum(S[-1] - 100, 0) * (S.max() < 130),
        lambda S: np.maximum(np.mean(S) - 100, 0),
        lambda S: max(S) - S[-1],
        lambda S: S[-1] / S[0],
        lambda S: 1.0 * np.all(S > 80),
        lambda S: np.sum(S) / len(S),
        lambda S: 100 - S.mean(),
    ],
)
def test_a_payoff_written_for_a_whole_path_is_refused(payoff):
    with pytest.raises(TypeError, match=r"single number.*Lookback"):
        ml.Problem(ml.GBM(100), payoff)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda s: np.maximum(s[0] - 100, 0),
        lambda s: max(s[-1] - 100, 0),
        lambda s: np.max([s - 100, 0 * s]),
        lambda s: np.array([max(each - 100, 0) for each in s]),
        lambda s: np.maximum(s - np.max(100.0), 0),
        lambda s: np.nan if np.any(np.isnan(s)) else np.maximum(s - 100, 0),
        lambda s: np.maximum(s - np.array([100, 1e9]), 0).max(),
    ],
)
def test_a_payoff_that_only_resembles_one_for_a_whole_path_is_accepted(payoff):
    problems = (ml.Problem(ml.GBM(100), p, engine="numpy") for p in (payoff, ml.Call(100)))
    np.testing.assert_allclose(*(p(1, 50, np.random.default_rng(1)) for p in problems))


@given(st.integers(1, 400), st.integers(2, 7), st.integers(0, 400), st.floats(0.01, 100))
def test_an_instant_is_the_same_float_on_every_level(steps, M, n, T):
    assert grid_time(n, steps, T) == grid_time(M * n, M * steps, T)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize(("steps", "M", "T"), [(10, 2, 1.0), (7, 3, 0.7), (12, 2, 2.3)])
def test_a_coarse_path_meets_every_date_as_the_fine_path_below_it_does(engine, steps, M, T):
    for date in np.linspace(0, T, 2 * M * steps + 1).round(12):
        drift = partial(lambda date, x, t: np.where(t <= date, 1.0, 0.0) + (t < date), date)
        model = ml.SDE(drift, lambda x, t: 0, 0, T)
        problem = ml.Problem(model, lambda x: x, "euler", M, engine, steps=steps)
        payoffs = np.array([problem(level, 1, np.random.default_rng(1)) for level in range(4)])
        np.testing.assert_allclose(payoffs[1:, 1], payoffs[:-1, 0], atol=1e-12)


@pytest.mark.parametrize(
    "sampler",
    [
        ExitTime(payoff=lambda x, t: t * np.random.rand(len(t))),  # noqa: NPY002
        JumpCall(rate=lambda s: np.random.rand(len(s)), max_rate=1),  # noqa: NPY002
    ],
)
def test_one_seed_gives_one_answer_if_a_function_uses_the_global_generator(sampler):
    runs = (ml.monte_carlo(sampler, level=1, samples=20_000, seed=1, workers=w) for w in (None, 3))
    assert len({run.estimate for run in runs}) == 1
