"""Payoffs of the path, each beside the price that one of QuantLib's analytic engines gives it."""

import numpy as np
import QuantLib as ql

import mlmc_lab as ml

DAYS, STRIKE, LOW, HIGH = 292, 102.0, 85.0, 135.0
MODEL = ml.GBM(s0=100, r=0.05, sigma=0.3, T=DAYS / 365, q=0.02)
FIXINGS = [20, 73, 100, 101, 230, DAYS]  # uneven, and on no dyadic grid
SHORT_RATE = ml.CIR(x0=0.03, kappa=0.8, theta=0.06, xi=0.2, T=3)

_TODAY, _COUNT = ql.Date(1, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = _TODAY
_EXERCISE = ql.EuropeanExercise(_TODAY + DAYS)
_PROCESS = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(ql.SimpleQuote(MODEL.s0)),
    *(ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, y, _COUNT)) for y in (MODEL.q, MODEL.r)),
    ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(_TODAY, ql.NullCalendar(), MODEL.sigma, _COUNT)
    ),
)
_CALL, _PUT = (ql.PlainVanillaPayoff(kind, STRIKE) for kind in (ql.Option.Call, ql.Option.Put))


def _price(option, engine):
    option.setPricingEngine(engine(_PROCESS))
    return option.NPV()


def call(s):
    return np.maximum(s - STRIKE, 0)


def put(s):
    return np.maximum(STRIKE - s, 0)


def _barriers():
    alive = {
        "DownOut": lambda path: path.stays_above(LOW),
        "DownIn": lambda path: 1 - path.stays_above(LOW),
        "UpOut": lambda path: path.stays_below(HIGH),
        "UpIn": lambda path: ~path.stays_below(HIGH),
    }
    for kind, counts in alive.items():
        for gain, theirs in [(call, _CALL), (put, _PUT)]:
            barrier = LOW if kind.startswith("Down") else HIGH
            option = ql.BarrierOption(getattr(ql.Barrier, kind), barrier, 0, theirs, _EXERCISE)
            yield (
                f"{kind} {gain.__name__}",
                (
                    lambda path, gain=gain, counts=counts: gain(path.final) * counts(path),
                    _price(option, ql.AnalyticBarrierEngine),
                ),
            )


def _fixed_lookback(payoff):
    option = ql.ContinuousFixedLookbackOption(MODEL.s0, payoff, _EXERCISE)
    return _price(option, ql.AnalyticContinuousFixedLookbackEngine)


def _floating_lookback(kind):
    option = ql.ContinuousFloatingLookbackOption(MODEL.s0, ql.FloatingTypePayoff(kind), _EXERCISE)
    return _price(option, ql.AnalyticContinuousFloatingLookbackEngine)


BARRIERS = dict(_barriers()) | {
    "double": (
        lambda path: call(path.final) * path.stays_between(LOW, HIGH),
        _price(
            ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, LOW, HIGH, 0, _CALL, _EXERCISE),
            ql.AnalyticDoubleBarrierEngine,
        ),
    )
}
LOOKBACKS = {
    "fixed call": (lambda path: call(path.max), _fixed_lookback(_CALL)),
    "fixed put": (lambda path: put(path.min), _fixed_lookback(_PUT)),
    "floating call": (lambda path: path.final - path.min, _floating_lookback(ql.Option.Call)),
    "floating put": (lambda path: path.max - path.final, _floating_lookback(ql.Option.Put)),
    "range": (
        lambda path: path.max - path.min,
        _floating_lookback(ql.Option.Call) + _floating_lookback(ql.Option.Put),
    ),
}
ASIANS = {
    "continuous": (
        lambda path: call(np.exp(path.integral(lambda x, t: np.log(x)) / MODEL.T)),
        _price(
            ql.ContinuousAveragingAsianOption(ql.Average.Geometric, _CALL, _EXERCISE),
            ql.AnalyticContinuousGeometricAveragePriceAsianEngine,
        ),
    ),
    "discrete": (
        lambda path: call(np.exp(np.mean([np.log(path.at(day / 365)) for day in FIXINGS]))),
        _price(
            ql.DiscreteAveragingAsianOption(
                ql.Average.Geometric, 1.0, 0, [_TODAY + day for day in FIXINGS], _CALL, _EXERCISE
            ),
            ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
        ),
    ),
}
_CIR = ql.CoxIngersollRoss(SHORT_RATE.x0, SHORT_RATE.theta, SHORT_RATE.kappa, SHORT_RATE.xi)
BONDS = {
    "CIR": (
        lambda path: np.exp(-path.integral(lambda x, t: x)),
        _CIR.discountBond(0, SHORT_RATE.T, SHORT_RATE.x0),
    )
}
EUROPEAN = _price(ql.VanillaOption(_CALL, _EXERCISE), ql.AnalyticEuropeanEngine)
