"""Each technique on models that it was not written for, against independent values."""

import math
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime, Greek, JumpCall, RareOption

# dX = -2 X dt + dW from 0.5, so X(1) is normal.
OU = ml.SDE(lambda x, t: -2 * x, lambda x, t: 1.0, 0.5)
MEAN, SD = 0.5 * math.exp(-2), math.sqrt(-math.expm1(-4) / 4)
OWN_GBM = ml.SDE(lambda x, t: 0.05 * x, lambda x, t: 0.2 * x, 1, r=0.05)
PLANE = ml.SDE(lambda x, t: 0, lambda x, t: 1.0, [0.3, 0], T=4)


def bates_call():
    today, count, m = ql.Date(1, 1, 2025), ql.Actual365Fixed(), ml.Heston()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, y, count)) for y in (m.r, 0))
    spot, jumps = ql.QuoteHandle(ql.SimpleQuote(1)), (0.5, -0.1, 0.2)
    process = ql.BatesProcess(*curves, spot, m.v0, m.kappa, m.theta, m.xi, m.rho, *jumps)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 1)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process)))
    return option.NPV()


def mean_exit_time(x0=0, wall=0.5):
    """The solution of u'' / 2 - 2 x u' = -1 that vanishes at both walls."""
    return quad(lambda y: 2 * quad(lambda z: math.exp(2 * (y * y - z * z)), 0, y)[0], x0, wall)[0]


CASES = {
    "delta": lambda: (
        Greek(OU, ml.Call(0.2), steps=2),
        math.exp(-2) * norm.sf(0.2, MEAN, SD),
        2e-3,
    ),
    "jumps": lambda: (
        JumpCall(ml.Heston(), rate=0.5, jump_mean=-0.1, jump_variance=0.04),
        bates_call(),
        3e-3,
    ),
    "rare": lambda: (RareOption(OU, ml.Digital(2.2), steps=32), norm.sf(2.2, MEAN, SD), 1e-6),
    "exit": lambda: (
        ExitTime(model=replace(OU, x0=0, T=3), domain=(-0.5, 0.5), steps=24),
        mean_exit_time(),
        0.02,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_error(name, within_tolerance):
    sampler, exact, eps = CASES[name]()
    assert eps < 0.13 * exact
    within_tolerance(cloudpickle.loads(cloudpickle.dumps(sampler)), eps, exact=exact, pilot=300)


def draws(sampler, level=2):
    return np.array(sampler(level, 50, np.random.default_rng(1))[:2])


@pytest.mark.parametrize(
    "make",
    [
        lambda model: Greek(model, ml.Digital(1)),
        lambda model: Greek(model, ml.Put(1), smoothing="splitting"),
        lambda model: JumpCall(model, rate=lambda s: 2 / (1 + s**4), max_rate=2),
        lambda model: RareOption(model, shift=-3),
        lambda model: ExitTime(model=model, half_width=0.2),
    ],
)
def test_a_model_gives_the_same_samples_however_it_is_written(make):
    table = replace(OWN_GBM, diffusion=lambda x, t: np.interp(x, [0, 99], [0, 19.8]))
    branching = replace(OWN_GBM, drift=lambda x, t: 0.05 * x if 0 <= t <= 1 else math.nan)
    for model in (OWN_GBM, table, branching):
        assert draws(make(model)) == pytest.approx(draws(make(ml.GBM())), abs=1e-4)


def test_each_path_between_jumps_has_its_own_time():
    """With the time as a second component, the coefficients do not need t."""
    clocked = ml.SDE(lambda x, t: [x[1] * x[0], 1], lambda x, t: [[0.2 * x[0]], [0]], [1, 0])
    for drift in (lambda x, t: t * x, lambda x, t: math.fabs(t) * x):
        plain = ml.SDE(drift, lambda x, t: 0.2 * x, 1)
        assert draws(JumpCall(plain)) == pytest.approx(draws(JumpCall(clocked)))


def assert_reaches(sampler, exact, eps):
    result = ml.mlmc(sampler, eps, seed=1)
    assert np.all(abs(result.estimate - exact) < 4 * result.standard_error + result.bias)


def test_greeks_of_any_parameter_and_any_payoff():
    barrier = Greek(ml.GBM(q=0.02), [ml.DownAndOut(1, 0.85), ml.Lookback()], "vega")
    assert_reaches(barrier, barrier.exact, 5e-3)
    heston = Greek(ml.Heston(), kind="theta", smoothing="splitting", steps=2)
    assert_reaches(heston, heston.exact, 0.03)
    rho = Greek(payoff=ml.Digital(1), kind="r", smoothing="splitting")
    assert_reaches(rho, rho.exact, 0.03)
    assert rho.exact == pytest.approx(math.exp(-0.05) * (norm.pdf(0.15) / 0.2 - norm.cdf(0.15)))


def test_a_parameter_of_ones_own_model_can_be_a_component_of_the_state():
    model = ml.SDE(
        lambda x, t: [0.05 * x[0], 0], lambda x, t: [[x[1] * x[0]], [0]], [1, 0.2], r=0.05
    )
    assert draws(Greek(model, kind=1)) == pytest.approx(draws(Greek(kind="vega")), abs=1e-7)


def test_a_function_that_jumps_is_weighted_when_it_is_split():
    own = Greek(OWN_GBM, lambda s: s > 1, smoothing="splitting")
    assert draws(own) == pytest.approx(draws(replace(own, payoff=ml.Digital(1))))


def test_a_payoff_with_two_sides_has_no_spikes_where_the_cut_changes_sides():
    greek = Greek(ml.GBM(), ml.PathPayoff(lambda path: path.max - path.min), "vega")
    slopes = greek._compiled.kernel(2, greek.level_payoffs).samples
    assert max(abs(slopes(10**6, np.random.default_rng(k))[1]).max() for k in range(3)) < 100


def test_jumps_with_any_payoff():
    put = JumpCall(ml.GBM(q=0.03), ml.Put(1.1))
    parity = JumpCall(put.model, 1.1).exact - math.exp(-0.03) + 1.1 * math.exp(-0.05)
    assert put.exact == pytest.approx(parity)
    assert_reaches(put, put.exact, 2e-3)
    payoffs = [ml.DownAndOut(1, 0.9), ml.Asian(1)]
    assert_reaches(JumpCall(rate=0, payoff=payoffs), ml.Problem(ml.GBM(), payoffs).exact, 2e-3)


def test_a_jump_is_seen_by_a_barrier_and_a_date():
    """There is no noise, and every jump crosses the barrier. So only paths without a jump pay."""
    payoffs = [lambda path: path.stays_above(0.5), lambda path: path.at(0.3) > 0.5]
    jumps = {"rate": 0.5, "jump_mean": -5, "jump_variance": 0}
    sampler = JumpCall(ml.GBM(r=0, sigma=0), payoff=list(map(ml.PathPayoff, payoffs)), **jumps)
    assert_reaches(sampler, np.exp([-0.5, -0.15]), 5e-3)


def test_the_search_finds_a_growing_drift_for_a_mean_reverting_model():
    drift = RareOption(OU, ml.Digital(2.2))._drift.ravel()
    best = np.exp(2 * (np.arange(32) + 0.5) / 32)
    best *= (2.2 - MEAN) / SD / np.linalg.norm(best)
    assert np.sum((drift - best) ** 2) < 0.5  # a constant drift is off by over 5


def test_rare_events_with_two_noises_and_of_the_path():
    far = RareOption(ml.ClarkCameron(), ml.Call(9))
    assert far.theta.shape == (2,)
    assert_reaches(far, far.exact, 0.05 * far.exact)
    asian = RareOption(payoff=ml.Asian(1.7))
    assert_reaches(asian, asian.exact, 0.02 * asian.exact)


def test_a_curved_wall_is_shifted_along_its_normal():
    """The mean time to leave the unit disc is (1 - |x|²) / 2, and nearly every path has by T."""
    disc, exact = ExitTime(model=PLANE, domain=lambda x: 5 * (1 - x @ x), steps=16), 0.455
    unshifted = replace(disc, domain=lambda x: x @ x < 1)
    shifted, plain = (ml.monte_carlo(s, level=2, samples=10**4, seed=1) for s in (disc, unshifted))
    assert abs(shifted.estimate - exact) < 4 * shifted.standard_error < (plain.estimate - exact) / 3


def test_a_box_is_its_walls():
    model = ml.SDE(lambda x, t: 0, lambda x, t: [1, 3], [0, 0], correlation=[[1, 0.5], [0.5, 1]])
    box = ExitTime(model=model, domain=([-1, -np.inf], [0.5, 2]))
    walls = replace(box, domain=lambda x: [x[0] + 1, 0.5 - x[0], 2 - x[1]])
    assert draws(box) == pytest.approx(draws(walls))


def test_the_final_time_is_the_models_or_else_1():
    assert (ExitTime().T, ExitTime(T=2).T, ExitTime(model=PLANE).T) == (1, 2, 4)
    assert replace(ExitTime(), model=PLANE, T=None) == ExitTime(model=PLANE, T=4)


def test_a_path_that_blows_up_does_not_count_as_an_exit():
    with pytest.raises(ml.SamplerError, match="NaN"):
        root = ml.SDE(lambda x, t: 0, lambda x, t: np.sqrt(x), 0.1)
        ml.mlmc(ExitTime(model=root, domain=(-np.inf, 5)), 0.01, seed=1)


SLIDING = ml.SDE(lambda x, t: [x[1], 0], lambda x, t: [0, 1], [0, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Greek(OU, kind="vega"), "component of the state"),
        (lambda: Greek(ml.Heston(), kind="vega"), "Name the parameter.*v0"),
        (lambda: Greek(ml.Basket(), ml.Call(2)), "each has a delta of its own"),
        (lambda: Greek(ml.Heston(), kind=2), "kind must be"),
        (lambda: Greek(ml.Heston(rho=1), kind="rho"), "edge of its range"),
        (lambda: Greek(payoff=lambda s: s + 0.02 * (s > 1.3)), "jumps as the parameter moves"),
        (lambda: Greek(payoff=ml.PathPayoff(lambda p: p.max > 1.2)), "jumps as the parameter"),
        (lambda: Greek(replace(OU, drift=lambda x, t: -np.sign(x))), "coefficient that jumps"),
        (lambda: Greek(payoff=ml.Asian(1), smoothing="splitting"), "final value"),
        (lambda: Greek(SLIDING, ml.Digital(0), smoothing="splitting"), "no density"),
        (lambda: JumpCall(strike=2, payoff=ml.Put(1)), "either a strike or a payoff"),
        (lambda: RareOption(payoff=lambda s: (s < 0.5) | (s > 2.2)), "two directions"),
        (lambda: RareOption(payoff=[ml.Put(0.5)]), "one payoff"),
        (lambda: RareOption(ml.Heston(), shift=-3), "one for each Brownian motion"),
        (lambda: ExitTime(model=OU, domain=(1, 2)), "must contain the initial state"),
        (lambda: ExitTime(model=OU, domain=(1, -1)), "low < high"),
        (lambda: ExitTime(T=1.0, model=PLANE), "the model's own, 4"),
        (lambda: ExitTime(model="ou"), "model must be"),
    ],
)
def test_where_a_technique_cannot_apply_it_says_why(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
