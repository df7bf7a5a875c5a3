"""Random problems whose answers are known, over wide ranges of units, horizons and stiffness.

Each family takes a generator, and gives a sampler, its true value, and the size of one sample,
against which the tolerance is drawn. No true value comes from the package.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime, Greek, NestedExpectation, ReactionNetwork

MAX_COST = 3e7
SCHEMES = ["euler", "euler", "milstein", "tamed", "implicit"]


def spread(rng, low, high):
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def units(rng):
    """Of the state, and of the time."""
    return spread(rng, 1e-6, 1e6), spread(rng, 1e-3, 1e3)


def of_a_normal(rng, mean, sd):
    """A function, with its mean and its standard deviation for this normal distribution."""
    z = rng.uniform(-1.5, 2)
    K, p = mean + z * sd, ndtr(-z)
    call = stats.norm.pdf(z) - z * p
    call_sd = math.sqrt((1 + z * z) * p - z * stats.norm.pdf(z) - call**2)
    p2 = ndtr(-z - 0.5)
    return pick(
        rng,
        [
            (lambda x: x, mean, sd),
            (lambda x: (x - K) ** 2, sd**2 * (1 + z * z), sd**2 * math.sqrt(2 + 4 * z * z)),
            (lambda x: np.maximum(x - K, 0), sd * call, sd * call_sd),
            (lambda x: 1.0 * (x > K), p, math.sqrt(p * (1 - p))),
            (
                lambda x: 1 * (x > K) + (x > K + sd / 2),
                p + p2,
                math.sqrt(p + 3 * p2 - (p + p2) ** 2),
            ),
            (lambda x: np.cos((x - K) / sd), math.cos(z) * math.exp(-0.5), 0.5),
        ],
    )


def mean_reverting(rng):
    """dX = kappa (level + a wave or two steps in time - X) dt + sigma dW."""
    unit, T = units(rng)
    kappa, level = spread(rng, 0.05, 300) / T, unit * pick(rng, [0, 1, 100])
    sd, x0 = unit * spread(rng, 0.1, 3), level + unit * rng.normal() * pick(rng, [0, 1, 5])
    sigma = sd * math.sqrt(2 * kappa / -math.expm1(-2 * kappa * T))
    omega, (a, b) = 2 * math.pi * pick(rng, [0.3, 1, 4, 8]) / T, T * rng.random(2)
    forcing = pick(
        rng,
        [
            lambda t: 0 * t,
            lambda t: unit * np.sin(omega * t),
            lambda t: unit * ((t >= a) * 1 + (t >= b)),
        ],
    )
    t = np.linspace(0, T, 400_001)
    forced = np.diff(np.exp(kappa * (t - T))) @ forcing((t[1:] + t[:-1]) / 2)
    mean = level + (x0 - level) * math.exp(-kappa * T) + forced
    f, value, size = of_a_normal(rng, mean, sd)
    model = ml.SDE(lambda x, t: kappa * (level + forcing(t) - x), lambda x, t: sigma, x0, T)
    return ml.Problem(model, f, pick(rng, SCHEMES)), value, size


def linear_moments(A, B, x0, T):
    """The mean and the covariance at T of dX = A X dt + B dW, for a stable A."""
    E, steady = linalg.expm(A * T), linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return E @ x0, steady - E @ steady @ E.T


def linear_system(rng):
    """An oscillator, or a slow component that a fast one drives. Each has a unit of its own."""
    T, scales = units(rng)[1], np.array([units(rng)[0], units(rng)[0]])
    omega, fast = spread(rng, 0.5, 25), spread(rng, 2, 200)
    A, B = pick(
        rng,
        [
            ([[0, omega], [-omega, -omega * spread(rng, 0.1, 3)]], [0, math.sqrt(omega)]),
            ([[-spread(rng, 0.2, 3), 1], [0, -fast]], [rng.random(), math.sqrt(fast)]),
        ],
    )
    x0, k = rng.normal(size=2), rng.integers(2)
    mean, covariance = linear_moments(np.array(A), np.diag(B), x0, 1.0)
    f, value, size = of_a_normal(rng, scales[k] * mean[k], scales[k] * covariance[k, k] ** 0.5)
    A, B = np.array(A) * np.outer(scales, 1 / scales) / T, scales * B / math.sqrt(T)
    model = ml.SDE(lambda x, t: A @ x, lambda x, t: B, scales * x0, T)
    return ml.Problem(model, lambda x: f(x[k]), pick(rng, SCHEMES)), value, size


def exponential_of_a_normal(rng):
    """S = unit exp(X) for a mean-reverting X, which by Itô's formula solves a nonlinear SDE."""
    unit, T = units(rng)
    kappa, sd, x0 = spread(rng, 0.05, 30) / T, spread(rng, 0.05, 0.6), 0.5 * rng.normal()
    sigma = sd * math.sqrt(2 * kappa / -math.expm1(-2 * kappa * T))

    def log(s):
        return np.log(np.maximum(s / unit, 1e-3))

    f, value, size = of_a_normal(rng, x0 * math.exp(-kappa * T), sd)
    drift, s0 = lambda s, t: abs(s) * (sigma**2 / 2 - kappa * log(s)), unit * math.exp(x0)
    model = ml.SDE(drift, lambda s, t: sigma * s, s0, T)
    return ml.Problem(model, lambda s: f(log(s)), pick(rng, SCHEMES)), value, size


def changing_volatility(rng):
    """A call or a digital, whose Black-Scholes price takes the integrated variance."""
    s0, T = units(rng)
    sigma, r = spread(rng, 0.05, 0.8) / math.sqrt(T), rng.uniform(-0.1, 0.4) / T
    table, dates, waves = sigma * rng.uniform(0.5, 1.5, 12), T * rng.random(2), pick(rng, [1, 4, 8])
    volatility = pick(
        rng,
        [
            lambda t: sigma,
            lambda t: sigma * (1 + 0.5 * math.cos(2 * math.pi * waves * t / T)),
            lambda t: sigma * (0.6 + 0.3 * sum([t >= dates[0], t >= dates[1]])),
            lambda t: table[min(int(12 * t / T), 11)],
        ],
    )
    v = math.sqrt(T * np.mean([volatility(t) ** 2 for t in T * (np.arange(24_000) + 0.5) / 24_000]))
    d2 = rng.uniform(-1.5, 1)
    K, discount = s0 * math.exp(r * T - v * v / 2 - d2 * v), math.exp(-r * T)
    payoff, value, size = pick(
        rng,
        [
            (ml.Call(K), s0 * ndtr(d2 + v) - K * discount * ndtr(d2), s0 * v * ndtr(d2 + v) ** 0.5),
            (ml.Digital(K), discount * ndtr(d2), (ndtr(d2) * ndtr(-d2)) ** 0.5),
        ],
    )
    model = ml.SDE(lambda s, t: r * s, lambda s, t: volatility(t) * s, s0, T, r=r)
    return ml.Problem(model, payoff, pick(rng, SCHEMES)), value, size


def survival(distance, drift, sd):
    """The chance that a Brownian motion with this total drift and spread does not fall so far."""
    reflected = math.exp(-2 * drift * distance / sd**2) * ndtr((drift - distance) / sd)
    return ndtr((distance + drift) / sd) - reflected


def barrier(rng):
    """Fixed, moving, on the worst of two assets, or written as a time below the barrier."""
    s0, T = units(rng)
    v, mu = rng.uniform(0.1, 0.5, 2), rng.uniform(-0.2, 0.3)
    distance, growth = v[0] * rng.uniform(0.3, 2), rng.uniform(-0.2, 0.2)
    B, sigma = s0 * math.exp(-distance), v / math.sqrt(T)
    alone = [survival(distance, mu - each**2 / 2, each) for each in v]
    f, value = pick(
        rng,
        [
            (lambda path: path.stays_above(B), alone[0]),
            (lambda path: path.stays_positive(lambda x, t: np.min(x) - B), alone[0] * alone[1]),
            (
                lambda path: path.stays_positive(lambda x, t: x[0] - B * np.exp(growth * t / T)),
                survival(distance, mu - v[0] ** 2 / 2 - growth, v[0]),
            ),
            (lambda path: path.integral(lambda x, t: x[0] < B) == 0, alone[0]),
        ],
    )
    model = ml.SDE(lambda x, t: mu / T * x, lambda x, t: sigma * x, [s0, s0], T)
    return ml.Problem(model, ml.PathPayoff(f), pick(rng, SCHEMES[:3])), value, 1.0


def exit_from_a_domain(rng):
    """The horizon is so generous that fewer than one path in 100,000 is still inside."""
    unit, time = units(rng)
    T, sigma, a, mu = time * spread(rng, 12, 1000), unit / time**0.5, *rng.uniform(-0.7, 0.7, 2)
    if rng.random() < 0.3:
        ball = ml.SDE(lambda x, t: 0, lambda x, t: sigma, [a * unit, 0], T)
        sampler = ExitTime(model=ball, domain=lambda x: unit**2 - x @ x)
        return sampler, time * (1 - a * a) / 2, time
    model = ml.SDE(lambda x, t: mu * unit / time, lambda x, t: sigma, a * unit, T)
    right = math.expm1(-2 * mu * (a + 1)) / math.expm1(-4 * mu)
    payoff, value, size = pick(
        rng,
        [(None, time * (2 * right - 1 - a) / mu, 2 * time), (lambda x, t: x[0] >= unit, right, 1)],
    )
    return ExitTime(model=model, domain=(-unit, unit), payoff=payoff), value, size


def nested(rng):
    unit, noise = units(rng)[0], spread(rng, 0.1, 30)
    f, value, size = of_a_normal(rng, 0.0, unit)
    outer = lambda n, rng: unit * rng.normal(size=n)  # noqa: E731
    inner = lambda z, rng: z + unit * noise * rng.normal(size=z.shape)  # noqa: E731
    return NestedExpectation(f, outer, inner, antithetic=rng.random() < 0.7), value, 2 * size


def reactions(rng):
    """A -> B -> nothing, with an inflow of A. The counts are sums of binomial and Poisson ones."""
    T, count = units(rng)[1], round(spread(rng, 5, 1e5))
    a, b, inflow = spread(rng, 0.2, 100), spread(rng, 0.2, 10), count * spread(rng, 0.1, 30)
    A = np.array([[-a, 0, inflow], [a, -b, 0], [0, 0, 0]])
    k = rng.integers(2)
    mean, kept = (linalg.expm(A) @ [count, 0, 1])[k], linalg.expm(A)[k, 0]
    variance = mean - count * kept**2
    payoff, value, size = pick(
        rng,
        [
            (lambda x: x[k], mean, variance**0.5),
            (lambda x: (x[k] - mean) ** 2, variance, variance * 2**0.5 + variance**0.5),
        ],
    )
    rates = lambda x: [inflow / T, a / T * x[0], b / T * x[1]]  # noqa: E731
    network = ReactionNetwork([count, 0], [[1, 0], [-1, 1], [0, -1]], rates, T, payoff=payoff)
    return network, value, 2 * size


def double_well(rng):
    """dX = (X - X**3) dt + sigma dW in other units, against a fine grid for the generator."""
    unit, time = units(rng)
    T, sigma, start = spread(rng, 0.3, 10), spread(rng, 0.4, 2), rng.integers(200, 401)
    x, dx = np.linspace(-6, 6, 601, retstep=True)
    # Unclipped, the rates far out, where no path goes, would ruin the matrix exponential.
    energy = np.clip(np.diff(x**4 / 4 - x**2 / 2) / sigma**2, -5, 5)
    up, down = (sigma**2 / 2 / dx**2 * np.exp(sign * energy) for sign in (-1, 1))
    Q = np.diag(up, 1) + np.diag(down, -1)
    weights = linalg.expm(T * (Q - np.diag(Q.sum(axis=1))))[start]
    f = pick(rng, [lambda x: x * x, lambda x: 1.0 * (x > 0.01), lambda x: x])
    value = weights @ f(x)
    drift = lambda y, t: (y - y**3 / unit**2) / time  # noqa: E731
    model = ml.SDE(drift, lambda y, t: sigma * unit / time**0.5, unit * x[start], T * time)
    size = math.sqrt(max(weights @ (f(x) - value) ** 2, 0.04))
    return ml.Problem(model, lambda y: f(y / unit), pick(rng, SCHEMES)), value, size


def written_by_hand(rng):
    """Euler's scheme for a mean-reverting process with a seasonal drift, with or without a cost."""
    unit, kappa, waves = units(rng)[0], spread(rng, 0.05, 100), pick(rng, [0, 0, 1, 2, 4])
    sigma, x0 = unit * math.sqrt(2 * kappa / -math.expm1(-2 * kappa)), unit * rng.normal()

    def season(t):
        return 2 * unit * max(kappa, 1) * np.sin(math.pi * waves * t) ** 2

    t = np.linspace(0, 1, 100_001)
    forced = np.diff(np.exp(kappa * (t - 1))) @ season((t[1:] + t[:-1]) / 2) / kappa
    f, value, size = of_a_normal(rng, x0 * math.exp(-kappa) + forced, unit)

    def payoff(dW):
        x, h = x0, 1 / len(dW)
        for k, increment in enumerate(dW):
            x = x + (season(k * h) - kappa * x) * h + sigma * increment
        return f(x)

    def sampler(level, n, rng):
        dW = rng.normal(0, 2 ** (-level / 2), (2**level, n))
        return payoff(dW), payoff(dW[::2] + dW[1::2]) if level else None

    if rng.random() < 0.5:
        sampler.cost = lambda level: 2.0**level
    return sampler, value, size


def sensitivity(rng):
    """The delta of a call on a mean-reverting process, which may start at zero or far from it."""
    unit, T = units(rng)
    kappa, level, z = spread(rng, 0.05, 3) / T, unit * pick(rng, [0, 1, 1e4]), rng.uniform(-1, 1.5)
    sigma, decay = unit * math.sqrt(2 * kappa / -math.expm1(-2 * kappa * T)), math.exp(-kappa * T)
    model = ml.SDE(lambda x, t: kappa * (level - x), lambda x, t: sigma, level, T)
    return Greek(model, ml.Call(level + z * unit)), decay * ndtr(-z), decay / 2


FAMILIES = [
    *[mean_reverting, linear_system, exponential_of_a_normal, changing_volatility, barrier],
    *[exit_from_a_domain, nested, reactions, double_well, written_by_hand, sensitivity],
]


class Verdict(NamedTuple):
    number: int
    family: str
    outcome: str  # "right", "wrong", "doubted" or "refused"
    error: float  # in tolerances
    detail: Any


def problem(number):
    """The tolerance is between 0.5% and 15% of the size of a sample."""
    rng, family = np.random.default_rng([2027, number]), FAMILIES[number % len(FAMILIES)]
    sampler, value, size = family(rng)
    return sampler, value, size * spread(rng, 0.005, 0.15)


def judge(number):
    family = FAMILIES[number % len(FAMILIES)].__name__
    sampler, value, eps = problem(number)
    try:
        with warnings.catch_warnings(action="ignore"):
            result = ml.mlmc(sampler, eps, seed=number, max_cost=MAX_COST, workers=1)
    except (ml.CostLimitError, ml.SamplerError) as error:
        return Verdict(number, family, "refused", math.nan, error)
    error = (result.estimate - value) / eps
    outcome = "doubted" if not result.converged else "right" if abs(error) <= 4 else "wrong"
    return Verdict(number, family, outcome, error, result)
