"""A natural way to write a function either works, or is refused with advice on what to write."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import mlmc_lab as ml
from mlmc_lab.applications import (
    ExitTime,
    Greek,
    JumpCall,
    NestedExpectation,
    ParametricIntegral,
    ReactionNetwork,
    ReflectedDiffusion,
)
from mlmc_lab.sde.user_functions.path_function import PathFunction

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")

GBM, SPLINE = ml.GBM(), CubicSpline([0, 1, 2, 9], [0, 1, 2, 9])
THREE = ml.SDE(lambda x, t: 0.045 * x, lambda x, t: 0.3 * x, [1.0] * 3, T=2, r=0.045)


def with_drift(drift, x0=1.0):
    return ml.Problem(ml.SDE(drift, lambda x, t: 1, x0), ml.Call(0))


def of_three(f):
    return ml.Problem(THREE, ml.PathPayoff(f))


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_drift(lambda x, t: -x + 0.5 * np.mean(x)),
        lambda: with_drift(lambda x, t: [x[0].mean() - x[0], 0], [1, 1]),
        lambda: with_drift(lambda x, t: np.sum(x) if x > 99 else -x),
        lambda: with_drift(lambda x, t: math.lgamma(9 + x) - np.std(x)),
        lambda: ml.Problem(GBM, lambda s: np.max(s - 1, 0)),
        lambda: ml.Problem(GBM, lambda s: np.asarray(s).mean()),
        lambda: ml.Problem(GBM, lambda s: np.min(SPLINE(s))),
        lambda: ml.Problem(GBM, lambda s: np.median(np.atleast_1d(s))),
        lambda: of_three(lambda path: np.min(path.at(1.0)) >= 1),
        lambda: of_three(lambda path: path.final.max()),
        lambda: of_three(lambda path: np.all(path.stays_above(0.7))),
        lambda: of_three(lambda path: path.integral(lambda x, t: np.min(x[0]))),
        lambda: ExitTime(payoff=lambda x, t: t - t.mean()),
        lambda: ExitTime(domain=lambda x: 1 - np.max(x[0])),
        lambda: JumpCall(rate=lambda s: s / s.mean(), max_rate=9),
        lambda: ReactionNetwork([5], [[-1]], lambda x: [x[0].mean()]),
    ],
)
def test_a_reduction_of_a_single_number_is_refused(make):
    with pytest.raises(TypeError, match=r"single number.*path\.mean.*path\.state_at"):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_drift(lambda t, y: 0.05 * y),
        lambda: with_drift(lambda _, y: 0.05 * y),
        lambda: ml.simulate(ml.SDE(lambda x, t: 0, lambda time, S: S, 1), [0.1]),
        lambda: of_three(lambda path: path.integral(lambda t, x: t)),
        lambda: of_three(lambda path: path.stays_positive(lambda t, x: x + 1)),
        lambda: ExitTime(payoff=lambda t, x: x),
    ],
)
def test_the_time_before_the_state_is_refused(make):
    with pytest.raises(TypeError, match=r"state first and the time second.*Swap"):
        make()


@pytest.mark.parametrize("drift", [lambda T, t: -T, lambda _, t: t, lambda r, s: -r, lambda *x: 0])
def test_other_argument_names_are_accepted(drift):
    assert with_drift(drift).cost(0) == 1


def two_variables(s):
    above, far_above = SPLINE(s) > 1, SPLINE(s) > 1.2
    return above + far_above


@pytest.mark.parametrize("payoff", [lambda s: (SPLINE(s) > 1) + (SPLINE(s) > 1.2), two_variables])
def test_a_sum_of_comparisons_that_cannot_be_made_to_count_is_refused(payoff):
    with pytest.raises(TypeError, match=r"True \+ True.*write 1 \*"):
        ml.Problem(GBM, payoff)


@pytest.mark.parametrize(
    "make",
    [
        lambda: of_three(lambda path: sum((x := path.state)[(x > 1) + (x < -1)])),
        lambda: with_drift(lambda x, t: np.ones(2)[(x + np.zeros(2) > 1) + (x < -1)].sum()),
        lambda: with_drift(lambda x, t: [x[(x > 0) + (x > -1)].sum(), 0], [1, 1]),
        lambda: with_drift(lambda x, t: np.array([3, 5, 11])[(x > 0) + (x > -1)], [1, 1]),
        lambda: ml.mlmc(NestedExpectation(lambda m: m * ~((m > 1) + (m < -1))), 1),
    ],
)
def test_a_sum_of_comparisons_that_may_be_meant_as_a_mask_is_refused(make):
    with pytest.raises(TypeError, match=r"For a mask, write \(a > b\) \|"):
        make()


@pytest.mark.parametrize(
    "drift",
    [
        lambda x, t: [0.5, 0.5][(x[0] > 1.5) + (x[0] > 2)] * np.ones(2),
        lambda x, t: [0.5, 0.5][int(((x > 1.5) + (x > 2))[0])] * np.ones(2),
        lambda x, t: 0.5 + 0 * math.log(2 - ((x > 1.5) + (x > 2))[0]) * x,
    ],
)
def test_a_count_that_only_leaves_the_functions_domain_is_not_refused(drift):
    """Each fails where the count is 2, and would not fail there if True + True were True."""
    function = PathFunction("drift(x, t)", drift, (1.0, 1.0), is_scalar=False, T=1.0)
    function.recorded_calls = [np.array([[1.0, 1.7, 3.0], [1.0, 1.0, 1.0], [0.0, 0.0, 0.0]])]
    function.check()
    assert np.all(np.array(function((np.array([1.0, 1.7]), np.ones(2)), 0.0)) == 0.5)


def test_the_samplers_that_take_array_code_count_or_refuse():
    rng = np.random.default_rng(1)
    assert all(NestedExpectation(abs, inner=lambda z, rng: two(z))(1, 9, rng)[0] == 2)
    assert np.all(
        ParametricIntegral(lambda p, n, rng: two(p + np.zeros((n, 1))))(1, 9, rng)[0] == 2
    )
    nested = NestedExpectation(outer=lambda n, rng: (rng.random(n) > 0.5) + (rng.random(n) > 0.5))
    with pytest.raises(TypeError, match=r"True \+ True"):
        nested(1, 9, rng)


def test_a_domain_that_reads_its_only_component_reads_it_for_each_path():
    model = ml.SDE(lambda x, t: 1.0, lambda x, t: 1.0, 0.0, T=4)
    domains = (lambda x: (x[0] < 1) & (x[0] > -1), lambda x: abs(x) < 1)
    ours, theirs = (
        ExitTime(model=model, domain=f)(2, 50, np.random.default_rng(1)) for f in domains
    )
    np.testing.assert_array_equal(ours[0], theirs[0])


def two(x):
    return (x > -99) + (x > -98)


@pytest.mark.parametrize(
    "sampler",
    [
        ml.Problem(ml.GBM(r=0), lambda s: two(s) + 0 * np.floor(s)),
        ml.Problem(ml.GBM(r=0), lambda s: 1 * (SPLINE(s) > -1) + (SPLINE(s) > -2)),
        ml.Problem(ml.GBM(r=0), ml.PathPayoff(lambda path: two(path.min))),
        ExitTime(payoff=lambda x, t: two(x[0])),
        NestedExpectation(two),
        ReactionNetwork([5], [[1]], lambda x: [1], payoff=lambda x: two(x[0])),
        type("Two", (ReflectedDiffusion,), {"payoff": lambda self, x: two(x)})(),
    ],
)
def test_a_sum_of_comparisons_counts_in_every_sampler(sampler):
    assert np.all(sampler(1, 300, np.random.default_rng(1))[0] == 2)


def test_a_sum_of_comparisons_counts_in_a_jump_rate():
    counted, constant = (JumpCall(rate=rate, max_rate=2) for rate in (two, 2))
    assert np.array_equal(*(s(1, 99, np.random.default_rng(1))[0] for s in (counted, constant)))


def guarded(x):
    assert np.all(x[0] >= 0)
    return np.vstack([2 * x[0] * x[1] / np.full(x.shape[1], 100), x[1, :]])


@pytest.mark.parametrize(
    "rates",
    [
        lambda x: [2 * x[0] * x[1] / x.sum(), x[1]],
        lambda x: [2 * x[0] * x[1] / np.sum(x, axis=0), x[1]],
        lambda x: [2 * x[0] * x[1] / sum(x) if x[1] else 0, max(x[1], 0)],
        guarded,
    ],
)
def test_propensities_may_be_written_for_one_path_or_for_arrays(rates):
    def samples(rates):
        epidemic = ReactionNetwork([80, 20, 0], [[-1, 1, 0], [0, -1, 1]], rates, 0.5, steps=16)
        return epidemic(1, 200, np.random.default_rng(1))

    assert np.array_equal(samples(rates), samples(lambda x: [2 * x[0] * x[1] / 100, x[1]]))


@pytest.mark.parametrize(
    "sampler",
    [
        NestedExpectation(lambda means: (means - means.mean()) ** 2),
        type("Mixed", (ReflectedDiffusion,), {"payoff": lambda _, x: x / np.linalg.norm(x)})(),
    ],
)
def test_array_code_that_combines_the_samples_is_refused(sampler):
    with pytest.raises(TypeError, match="combines the samples"):
        sampler(1, 300, np.random.default_rng(1))


OWN_GBM = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: 0.2 * s, 1, r=0.05)
STEPPING = ml.SDE(lambda s, t: 0 * s, lambda s, t: (0.2 + 0.1 * (t > 0.3)) * s, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Greek(OWN_GBM, kind="r"), "only the discount factor"),
        (lambda: Greek(STEPPING, kind="T"), "jumps at a fixed time"),
        (lambda: Greek(payoff=lambda s: np.maximum(s - 1, 0) + 0.009 * (s > 1.1)), "jumps as"),
        (lambda: Greek(payoff=lambda s: s * s + 0.0005 * (s > 1.6)), "jumps as"),
        (lambda: Greek(payoff=ml.PathPayoff(lambda p: p.integral(lambda s, t: s > 1))), "jumps as"),
    ],
)
def test_a_derivative_that_would_be_taken_only_in_part_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_jump_that_the_parameter_does_not_move_is_no_obstacle():
    pair = ml.SDE(lambda x, t: 0, lambda x, t: 1, [0, 0])
    result = ml.mlmc(Greek(pair, lambda x: x[0] * (x[1] > 0), kind=0), 0.01, seed=1)
    assert abs(result.estimate - 0.5) < 0.04
