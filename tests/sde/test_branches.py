"""Python's `if`, `max` and `math` are compiled, and what must run path by path says so."""

import math
import warnings
from functools import partial
from math import erf, exp

import numpy as np
import pytest

import mlmc_lab as ml

MODEL = ml.GBM(sigma=0.6)


def helper(s, strike):
    return max(math.sqrt(abs(s)) - strike, 0)


def tiers(s):
    if s < 0.8 or s > 2:
        return 0
    for k, top in enumerate([1.0, 1.3]):
        if s < top:
            return k + s
    return -1.0


class Contract:
    cap = 0.4

    def pays(self, s):
        return min(helper(s, 1), self.cap)

    def __call__(self, s):
        return math.exp(-self.cap * s)


def enclosed():
    import math as m

    return lambda s: m.log(1 + s * s, 3) + m.pow(abs(s), 0.3) + m.pi


PLAIN = [
    lambda s: max(s - 1, 0),
    lambda s: min([s, 1.2, 2 - s]) + max(s * k for k in (1, -1)),
    lambda s: 1.0 if 0.9 < s < 1.1 else s * s,
    lambda s: float(s > 1) + int(s > 1.2) + (s > 1.4 and s) + (not s > 0.7),
    lambda s: (s > 1).astype(float) * max(s, 1.5),
    lambda s: exp(-s) + erf(s) + math.log10(2 + abs(s)) + math.hypot(s, 1) + math.tanh(s),
    lambda s: np.interp(s, [0.5, 1, 1.1, 2], [1, 0, 3, 2]),
    tiers,
    partial(helper, strike=0.9),
    Contract().pays,
    Contract(),
    enclosed(),
]


def ends_and_payoffs(payoffs, engine):
    problem = ml.Problem(MODEL, [lambda s: s, *payoffs], engine=engine)
    return problem(1, 600, np.random.default_rng(1))[0].T / math.exp(-0.05)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_each_path_gets_what_python_would_give_it(engine):
    with warnings.catch_warnings(action="error"):
        ends, *got = ends_and_payoffs(PLAIN, engine)
    for payoff, values in zip(PLAIN, got, strict=True):
        np.testing.assert_allclose(values, [payoff(s) for s in ends], rtol=1e-10, atol=1e-12)


def test_branches_work_in_a_path_payoff_and_for_many_components():
    def best(path):
        return max(max(path.state) - 1, 0) if path.stays_below(1.3) and path.mean > 0.9 else 0

    def in_numpy(path):
        return np.maximum(np.max(path.state) - 1, 0) * path.stays_below(1.3) * (path.mean > 0.9)

    model = ml.SDE(lambda x, t: 0, lambda x, t: 0.3 * x, np.ones(7))
    problem = ml.Problem(model, [ml.PathPayoff(best), ml.PathPayoff(in_numpy)], engine="numba")
    ours, theirs = problem(0, 300, np.random.default_rng(1))[0].T
    assert ours == pytest.approx(theirs) and ours.any()


def test_milstein_differentiates_the_branch_that_a_path_takes():
    def simulate(diffusion):
        dW = np.random.default_rng(1).normal(0, 0.5, (4, 200))
        return ml.simulate(ml.SDE(lambda x, t: 0, diffusion, 1), dW, "milstein")

    expected = simulate(lambda x, t: np.where(x > 1, np.sqrt(x), np.where(t < 0.5, x * x, 0.1)))
    got = simulate(lambda x, t: math.sqrt(x) if x > 1 else x * x if t < 0.5 else 0.1)
    np.testing.assert_allclose(got, expected, rtol=1e-13)


def test_a_helper_that_is_defined_anew_is_read_anew():
    scope = {"math": math}
    exec("def g(s): return math.sqrt(4 + 0 * s)\ndef f(s): return g(s)", scope)
    problem = ml.Problem(ml.GBM(r=0), scope["f"], engine="numpy")
    exec("def g(s): return math.sqrt(9 + 0 * s)", scope)
    assert problem(0, 200, np.random.default_rng(1))[0][0] == 3


def halvings(s):
    count = 0
    while s > 0.1:
        s, count = s / 2, count + 1
    return count


def forgiving(s):
    try:
        return math.sqrt(9 - s)  # no replayed path goes so far
    except ValueError:
        return 0.0


@pytest.mark.parametrize(
    ("payoff", "reason"),
    [
        (halvings, "loops on the state"),
        (forgiving, "Python number"),
        (lambda s: math.lgamma(1 + abs(s)), "Python number"),
    ],
)
def test_a_function_that_needs_a_loop_is_correct_and_warns_once(payoff, reason):
    with pytest.warns(ml.SlowFunctionWarning) as said:
        problem = ml.Problem(MODEL, [lambda s: s, payoff])
        ml.mlmc(problem, 0.1, seed=1)
        ends, values = problem(1, 200, np.random.default_rng(1))[0].T / math.exp(-0.05)
    (warning,) = said
    assert all(part in str(warning.message) for part in ("payoff(x)", reason, "np.interp"))
    assert warning.filename == __file__
    np.testing.assert_allclose(values, [payoff(s) for s in ends])


def test_a_slow_path_payoff_warns_once_for_all_its_barriers():
    payoff = ml.PathPayoff(lambda path: halvings(path.final) * path.stays_between(0.5, 2))
    with pytest.warns(ml.SlowFunctionWarning, match="PathPayoff") as said:
        ml.Problem(MODEL, payoff, "milstein")(1, 500, np.random.default_rng(1))
    assert len(said) == 1
