"""Generated functions of the state, the time and the path, against plain Python on floats."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.applications import JumpCall

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")

STEPS, PATHS = 16, 200
DW = np.random.default_rng(1).normal(0, STEPS**-0.5, (STEPS, PATHS))


def formats(templates, *parts):
    return st.builds(str.format, st.sampled_from(templates), *parts)


# Few paths pass 2.5, and few steps start between 0.55 and 0.57.
comparisons = st.sampled_from(
    ["(x > 0)", "(x < -2.5)", "(x >= t)", "(t >= 0.25)", "(t < 0.5)", "(0.55 < t < 0.57)"]
)
counts = formats(
    [
        *["({0} + {1})", "({0} - {1})", "({0} + {1} + {2})", "({0} * {1} + {2})", "(-{0})"],
        *["sum([{0}, {1}])", "[3, 5, 11][{0} + {1}]", "(({0} & {1}) + ({1} | {2}))"],
        *["({0} + {1} > 1)", "((not {0}) + {1})", "abs({0} - {1})", "max({0} + {1}, 1.5)"],
    ],
    comparisons,
    comparisons,
    comparisons,
)
risky = st.sampled_from(
    [
        *["[2, 3, 4][int(4 * t)]", "{0: 1, 1: 7}[math.floor(3 * t)]", "1 / t", "math.log(t - 0.6)"],
        *["math.sqrt(x - 2.5)", "math.sqrt(2.5 - x)", "[1, 2, 3][int(abs(x))]", "round(x)"],
        *["math.cos(9 * t)", "x * t", "(2 if isinstance(t, float) else 3)", "t.is_integer()"],
    ]
)
bodies = formats(
    [
        "return {0}",
        "y = {3}\n y += {4}\n return y + {1}",
        "try:\n  return {2}\n except Exception:\n  return {0}",
        "try:\n  y = {2}\n except:\n  y = -1\n return y * {0}",
        "if {3}:\n  try:\n   return {2}\n  except Exception:\n   pass\n return {1}",
        "with contextlib.suppress(Exception):\n  return {2} + {0}\n return {1}",
    ],
    *[counts, counts, risky, comparisons, comparisons],
)


def function(body):
    exec(f"import contextlib, math\ndef f(x, t):\n {body}", names := {})
    return names["f"]


def by_python(drift, diffusion, dW):
    """Euler's scheme on Python's own floats, whose comparisons count."""
    x = [0.0]
    for k, increment in enumerate(dW.tolist()):
        t = k / STEPS
        x.append(x[-1] + diffusion(x[-1], t) * increment + drift(x[-1], t) / STEPS)
    return x


def by_the_package(problem):
    return problem.from_cube(0, ndtr(DW.T * STEPS**0.5), "sequential")[0]


def trapezoids(g, x):
    values = [1.0 * g(xk, k / STEPS) for k, xk in enumerate(x)]
    return (sum(values) - (values[0] + values[-1]) / 2) / STEPS


def compare(body, role, engine):
    f = function(body)
    drift = (lambda x, t: 0.1 * f(x, t)) if role == "drift" else lambda x, t: 0.0
    diffusion = (lambda x, t: 1 + 0.01 * f(x, t)) if role == "diffusion" else lambda x, t: 1.5
    payoff, of_path = {
        "integrand": (ml.PathPayoff(lambda path: path.integral(f)), lambda x: trapezoids(f, x)),
        "payoff": (lambda x: f(x, 0.56), lambda x: f(x[-1], 0.56)),
    }.get(role, (lambda x: x, lambda x: x[-1]))
    problem = ml.Problem(ml.SDE(drift, diffusion, 0.0), payoff, steps=STEPS, engine=engine)
    expected = [of_path(by_python(drift, diffusion, dW)) for dW in DW.T]
    np.testing.assert_allclose(by_the_package(problem), expected, rtol=1e-8, atol=1e-9)


roles = st.sampled_from(["drift", "diffusion", "integrand", "payoff"])


@settings(max_examples=250)
@given(bodies, roles)
def test_times_handlers_and_sums_of_comparisons_mean_what_python_says(body, role):
    compare(body, role, "numpy")


@settings(max_examples=12)
@given(bodies, roles)
def test_generated_functions_match_python_on_the_default_engine(body, role):
    compare(body, role, "auto")


@pytest.mark.parametrize("role", ["diffusion", "integrand"])
def test_an_error_that_is_caught_only_at_time_zero_is_not_missed(role):
    compare("try:\n  return min(1 / t, 5)\n except ZeroDivisionError:\n  return 0", role, "auto")


@settings(max_examples=25)
@given(bodies)
def test_generated_functions_match_python_when_the_paths_have_different_times(body):
    """Between jumps, the paths of one batch are at different times."""
    f, rng = function(body), np.random.default_rng

    def on_floats(x, t):
        with contextlib.suppress(TypeError):  # so it can be neither traced nor given arrays
            return 0.1 * f(float(x), float(t))

    plain = ml.SDE(lambda x, t: 0.1 * f(x, t), lambda x, t: 1.0, 0.0)
    looped = ml.SDE(on_floats, plain.diffusion, 0.0)
    ours, theirs = (JumpCall(model, -9)(2, 50, rng(1))[:2] for model in (plain, looped))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


class FloatPath:
    def __init__(self, x):
        self.x, self.final = x, x[-1]

    def integral(self, g):
        return trapezoids(g, self.x)


conditions = st.sampled_from(["path.final > 0", "path.final < -3", "above(0.5) > 0.4", "True"])
integrals = formats(
    [
        *["above({0})", "path.integral(lambda x, t: x * (t < 0.5) + {0})"],
        *["path.integral(lambda x, t, c={0}: max(x, c))", "sum(map(above, [{0}, 0.2]))"],
        *["path.integral(functools.partial(gap, {0}))", "path.integral(Band([{0}, 3]))"],
        *["above({0} if path.final > 1 else 0.3)", "path.final * round(above({0}), 9)"],
    ],
    st.sampled_from([-1, 0.0, 0.1, 4]),
)
BRANCHING = """
import functools
def gap(c, x, t): return abs(x - c)
class Band:
    def __init__(self, ends): self.ends = ends
    def __call__(self, x, t): return self.ends[0] < x < self.ends[1]
def f(path):
    def above(level): return path.integral(lambda x, t: x > level)
    if {0}: return {2}
    return {3} if {1} else {4} + {2}
"""


@settings(max_examples=60)
@given(formats([BRANCHING], conditions, conditions, integrals, integrals, integrals))
def test_integrals_inside_branches_are_told_apart(source):
    exec(source, names := {})
    model = ml.SDE(lambda x, t: 0.0, lambda x, t: 1.5, 0.0)
    problem = ml.Problem(model, ml.PathPayoff(names["f"]), steps=STEPS, engine="numpy")
    paths = (FloatPath(by_python(model.drift, model.diffusion, dW)) for dW in DW.T)
    np.testing.assert_allclose(by_the_package(problem), list(map(names["f"], paths)), atol=1e-8)


@pytest.mark.parametrize("dates", [[0.25, 0.5], np.array([0.25, 0.5])])
@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_a_volatility_that_steps_up_twice_has_its_black_scholes_price(dates, engine):
    def diffusion(s, t):
        return (0.2 + 0.1 * ((t >= dates[0]) + (t >= dates[1]))) * s

    model = ml.SDE(lambda s, t: 0.05 * s, diffusion, 100, r=0.05)
    result = ml.mlmc(ml.Problem(model, ml.Call(100), "milstein", engine=engine), 0.1, seed=1)
    same = ml.GBM(100, sigma=math.sqrt(0.04 / 4 + 0.09 / 4 + 0.16 / 2))
    assert abs(result.estimate - ml.Problem(same, ml.Call(100)).exact) < 0.4


def test_a_fast_version_that_is_wrong_only_far_from_the_start_is_not_used():
    def drift(x, t):
        return 1.0 if x > 1.5 and 0.8 < t < 0.85 and isinstance(x, float) else 0.0

    problem = ml.Problem(ml.SDE(drift, lambda x, t: 1.5, 0.0), lambda x: x, steps=STEPS)
    expected = [by_python(drift, problem.model.diffusion, dW)[-1] for dW in DW.T]
    assert not problem.compiled and by_the_package(problem) == pytest.approx(expected)
    assert ml.simulate(problem.model, DW)[-1] == pytest.approx(expected)
