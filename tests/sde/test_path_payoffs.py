"""Payoffs of the path: the limit, the rate and the telescoping sum, and all that f may do."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import quantlib_prices as theirs
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import mlmc_lab as ml

MODEL = theirs.MODEL
MOTION = ml.SDE(lambda x, t: 0, lambda x, t: 1, 0)
# With a tolerance, and the range of beta from chapter 7. A term of order h² is still large beside
# a barrier's h^1.5. Where both sides matter, the first few steps cost the extremes half an order.
FAMILIES = {
    "barriers": (MODEL, theirs.BARRIERS, 0.01, 1.5, 2),
    "lookbacks": (MODEL, theirs.LOOKBACKS, 0.02, 2, 2),
    "asians": (MODEL, theirs.ASIANS, 0.01, 2, 2),
    "bonds": (theirs.SHORT_RATE, theirs.BONDS, 5e-5, 2, 2),
}


@cache
def family(name):
    """All its payoffs on the same paths, which needs one kernel and not one for each."""
    model, table, *_ = FAMILIES[name]
    functions, prices = zip(*table.values(), strict=True)
    return ml.Problem(model, list(map(ml.PathPayoff, functions)), "milstein"), np.array(prices)


def samples(f, level=3, model=MODEL, n=200, scheme="milstein", **options):
    payoff = f if isinstance(f, ml.Asian | ml.Lookback | ml.DownAndOut) else ml.PathPayoff(f)
    problem = ml.Problem(model, payoff, scheme, engine="numpy", **options)
    return np.array(problem(level, n, np.random.default_rng(1)))


@pytest.mark.parametrize("name", FAMILIES)
def test_the_limit_is_quantlibs_price(name):
    problem, prices = family(name)
    result = ml.mlmc(problem, FAMILIES[name][2], seed=1)
    assert problem.compiled
    assert np.all(abs(result.estimate - prices) < 4 * result.standard_error + result.bias)


@pytest.mark.parametrize(
    ("name", "payoff", "eps"),
    [
        ("barriers", "UpOut call", 0.04),
        ("barriers", "double", 0.04),
        ("lookbacks", "range", 0.2),
        ("asians", "continuous", 0.1),
        ("asians", "discrete", 0.1),
        ("bonds", "CIR", 7.5e-4),
    ],
)
def test_the_true_error(name, payoff, eps, within_tolerance):
    model, table, *_ = FAMILIES[name]
    f, price = table[payoff]
    within_tolerance(ml.Problem(model, ml.PathPayoff(f), "milstein"), eps, exact=price)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_rate(name):
    _, table, _, least, most = FAMILIES[name]
    reports = ml.convergence_test(family(name)[0], 8, 100_000, seed=1, warn=False)
    for payoff, report in zip(table, reports, strict=True):
        rate, least_here = report.rates["beta"], 1.5 if payoff == "range" else least
        slack = 0.15 + 3 * rate.error
        print(f"{payoff}: beta = {rate}")
        assert least_here - slack < rate.value < most + slack and slack < 0.45


@pytest.mark.parametrize("name", FAMILIES)
def test_the_sum_telescopes(name):
    reports = ml.convergence_test(family(name)[0], 2, 2 * 10**6, seed=1, warn=False)
    assert max(abs(report.telescoping).max() for report in reports) < 4


def test_the_sum_telescopes_when_several_things_are_read_inside_one_step():
    """Each fails by 8 to 55 standard errors if every feature has a bridge of its own."""
    functions = [
        lambda path: path.stays_between(-0.7, 0.7),
        lambda path: (path.max - path.min) ** 2,
        lambda path: path.max * path.stays_above(-0.5),
        lambda path: path.mean * path.stays_below(0.6),
        lambda path: path.mean * path.min,
        lambda path: path.min * path.stays_above(-0.5),
    ]
    for refinement in (2, 3):
        problem = ml.Problem(
            MOTION, list(map(ml.PathPayoff, functions)), "milstein", refinement, "numpy"
        )
        reports = ml.convergence_test(problem, 2, 150_000, seed=1, warn=False)
        assert max(abs(report.telescoping).max() for report in reports) < 4


def test_a_narrow_corridor_has_the_limit_of_the_heat_equation():
    """On the first levels one step can touch both walls, which no formula here allows for."""
    stays = ml.Problem(
        MOTION,
        ml.PathPayoff(lambda path: path.stays_between(-0.6, 0.6)),
        "milstein",
        engine="numpy",
    )
    result = ml.mlmc(stays, 1e-3, seed=1)
    exact = 4 / math.pi * math.exp(-(math.pi**2) / (8 * 0.36))
    assert abs(result.estimate - exact) < 4 * result.standard_error + result.bias


@pytest.mark.parametrize("scheme", ["euler", "milstein", "exact", "tamed", "implicit"])
def test_the_named_payoffs_are_uses_of_the_same_parts(scheme):
    pairs = {
        ml.Asian(99): lambda path: np.maximum(path.mean - 99, 0),
        ml.Lookback(): lambda path: path.final - path.min,
        ml.DownAndOut(99, 90): lambda path: np.maximum(path.final - 99, 0) * path.stays_above(90),
    }
    for named, f in pairs.items():
        assert samples(named, scheme=scheme) == pytest.approx(samples(f, scheme=scheme))


@pytest.mark.parametrize("estimator", ["naive", "shifted", "bridge"])
def test_the_high_side_mirrors_the_low_side(estimator):
    mirror = ml.SDE(lambda x, t: 0, lambda x, t: -1, 0)
    low = samples(lambda p: -p.min + p.stays_below(1), 0, MOTION, steps=5, estimator=estimator)
    high = samples(lambda p: p.max + p.stays_above(-1), 0, mirror, steps=5, estimator=estimator)
    assert low == pytest.approx(high)


def alive(path):
    return path.stays_above(90)


@pytest.mark.parametrize(
    "f",
    [
        lambda path: np.maximum(path.final * alive(path) - 100, 0),
        lambda path: np.maximum(path.final - 100, 0) * alive(path) ** 2,
        lambda path: np.where(alive(path), np.maximum(path.final - 100, 0), 0),
        lambda path: np.where(alive(path) > 0.5, np.maximum(path.final - 100, 0), 0),
        lambda path: (path.final - 100) * ((path.final > 100) & alive(path)),
        lambda path: (path.final - 100) * ~(~alive(path) | (path.final <= 100)),
        lambda path: np.maximum(path.final - 100, 0) * alive(path) * path.stays_above(80),
        lambda path: np.maximum(path.final - 100, 0) * path.stays_between(90, np.inf),
        lambda path: max(path.final - 100, 0) if alive(path) else 0,
        lambda path: 0 if not alive(path) or path.final < 100 else math.fabs(path.final - 100),
        lambda path: np.maximum(np.exp(np.log(path.final - 90)) - 10, 0) if alive(path) else 0,
        lambda path: max(math.sqrt(path.state - 90) ** 2 - 10, 0) if alive(path) else 0,
    ],
)
def test_a_function_need_not_be_linear_in_an_indicator(f):
    assert samples(f) == pytest.approx(samples(ml.DownAndOut(100, 90)))


@given(st.lists(st.floats(60, 160), min_size=1, max_size=3, unique=True))
def test_indicators_add_up_as_numbers(barriers):
    def stays(path, B):
        return path.stays_above(B) if B < 100 else path.stays_below(B)

    together = samples(lambda path: sum(stays(path, B) for B in barriers), 0, n=9, steps=3)
    each = [samples(lambda path, B=B: stays(path, B), 0, n=9, steps=3) for B in barriers]
    assert together == pytest.approx(sum(each))


def test_a_barrier_beside_its_own_extreme_is_read_from_it():
    assert not np.any(samples(lambda path: 1.0 * (path.min > 90) - alive(path)))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=4), st.integers(1, 5), st.integers(1, 2))
def test_every_level_has_every_date_exactly(dates, steps, level):
    clock = ml.SDE(lambda x, t: 1, lambda x, t: 0, 0)
    weights = np.arange(1, len(dates) + 1)
    both = samples(lambda path: weights @ path.at(dates), level, clock, n=2, steps=steps)
    assert both == pytest.approx(weights @ dates, abs=1e-10)


def test_dates_have_their_joint_law_and_are_charged_for():
    payoff = ml.PathPayoff(lambda path: path.at(0.3) * path.at(0.1 * 3) * path.at(0.31) ** 2)
    problem = ml.Problem(MOTION, payoff, engine="numpy", steps=2)
    assert problem.cost(2) == 4 * 4 == problem.dimension(2)
    for P in problem(1, 100_000, np.random.default_rng(1)):
        assert abs(P.mean() - (3 * 0.3**2 + 0.3 * 0.01)) < 4 * P.std() / len(P) ** 0.5


def test_an_integral_sees_the_whole_state_the_time_and_its_own_variables():
    model = ml.SDE(lambda x, t: [1, 2], lambda x, t: 0, [0, 0], T=2)

    def f(path):
        terms = [path.integral(lambda x, t: x[k] + t) for k in (0, 1)]  # noqa: B023
        return terms[0] + 10 * terms[1]

    assert samples(f, model=model) == pytest.approx(4 + 10 * 6)


def test_a_barrier_on_one_asset_and_a_payoff_on_another():
    """The two are independent, so the price is a product."""
    pair = ml.SDE(lambda x, t: 0, lambda x, t: 1, [0, 5])
    P = samples(lambda path: path.state[1] ** 2 * path.stays_below(1), 1, pair, n=50_000)
    exact = 26 * (2 * norm.cdf(1) - 1)
    assert np.all(abs(P.mean(axis=1) - exact) < 4 * P.std(axis=1) / 50_000**0.5)


def test_payoffs_that_share_the_variable_of_a_loop_are_refused():
    def call(K):
        return lambda s: s - K

    for wrap in (lambda f: f, ml.PathPayoff):
        with pytest.raises(ValueError, match="K=K"):
            ml.Problem(MODEL, [wrap(lambda s: s - K) for K in (1, 2)])  # noqa: B023
    assert ml.Problem(MODEL, [call(1), call(2), *(lambda s, K=K: s - K for K in (1, 2))])


def test_a_window_of_time_that_the_first_grids_miss_is_still_found():
    window = ml.PathPayoff(lambda path: path.integral(lambda x, t: x * x * (0.3 < t < 0.36)))
    result = ml.mlmc(ml.Problem(MOTION, window), 1e-3, seed=1)
    assert result.estimate == pytest.approx((0.36**2 - 0.3**2) / 2, abs=3e-3)


def test_a_barrier_that_is_changed_afterwards_is_read_afresh():
    terms = {"barrier": 1.0}
    touch = ml.PathPayoff(lambda path: 1 - path.stays_below(terms["barrier"]))
    problem = ml.Problem(MOTION, touch, engine="numpy")
    for terms["barrier"] in (1.0, 2.0):
        result = ml.mlmc(problem, 2e-3, seed=1)
        assert result.estimate == pytest.approx(2 * norm.sf(terms["barrier"]), abs=8e-3)


def test_quasi_random_points_serve_accumulators_of_both_kinds_and_dates():
    functions = [theirs.LOOKBACKS["fixed put"][0], lambda p: p.mean, theirs.ASIANS["discrete"][0]]
    problem = ml.Problem(MODEL, list(map(ml.PathPayoff, functions)), "milstein", engine="numpy")
    mean = 100 * math.expm1(0.03 * MODEL.T) / (0.03 * MODEL.T) * math.exp(-0.05 * MODEL.T)
    exact = [theirs.LOOKBACKS["fixed put"][1], mean, theirs.ASIANS["discrete"][1]]
    assert ml.mlqmc(problem, 0.02, seed=1).estimate == pytest.approx(exact, abs=0.08)


def test_a_dividend_yield():
    assert ml.Problem(MODEL, ml.Call(theirs.STRIKE)).exact == pytest.approx(theirs.EUROPEAN)
    barrier = ml.Problem(MODEL, ml.DownAndOut(theirs.STRIKE, theirs.LOW))
    assert barrier.exact == pytest.approx(theirs.BARRIERS["DownOut call"][1])
    assert ml.Problem(MODEL, ml.Lookback()).exact == pytest.approx(
        theirs.LOOKBACKS["floating call"][1]
    )
    forward = samples(lambda path: path.final, 0, replace(MODEL, sigma=0), scheme="exact")[0]
    assert forward == pytest.approx(100 * math.exp(-0.02 * MODEL.T))


@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (3, TypeError, "function of the path"),
        (lambda path: path.minimum, TypeError, "offers path.final, path.min"),
        (lambda path: path[-1], TypeError, "offers path.final"),
        (lambda path: path.max(), TypeError, "offers path.final"),
        (lambda path: path.at(2), ValueError, "from 0 to T = 0.8"),
        (lambda path: path.at("end"), ValueError, "A date must be one fixed number"),
        (lambda path: path.stays_above(math.nan), ValueError, "A barrier must be one fixed"),
        (lambda path: path.stays_between(110, 90), ValueError, "a < b"),
        (lambda path: path.stays_above(0.9 * path.at(0.4)), ValueError, "depends on the path"),
        (lambda path: path.integral(3), ValueError, "needs a function"),
        (lambda path: path.integral(lambda x: x), TypeError, r"g\(x, t\)"),
        (
            lambda path: path.integral(lambda x, t: (x - path.mean) ** 2),
            ValueError,
            "x and t alone",
        ),
        (lambda path: [path.min, path.max], ValueError, "list of payoffs"),
        (lambda path: None, TypeError, "must return numbers"),
        (lambda p: p.max if 80 < round(p.final, 3) < 80.03 else 0, ValueError, "rare branch"),
    ],
)
@pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")
def test_a_wrong_use_of_the_path_is_named(f, error, message):
    with pytest.raises(error, match=message):
        samples(f, n=20_000)


def test_a_function_of_the_path_without_its_wrapper_is_told_of_it():
    with pytest.raises(TypeError, match="use PathPayoff"):
        ml.Problem(MODEL, lambda path: path.final)


def test_a_lattice_has_no_room_for_dates():
    with pytest.raises(ValueError, match="even grid"):
        ml.Problem(MODEL, ml.PathPayoff(lambda path: path.at(0.3)), noise="binomial")
