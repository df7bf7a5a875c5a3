"""The book's labs. `labs.race.show()` displays one, and `labs.race(eps=1e-3)` gives its data.

All run on the NumPy engine, so that a seed gives the same numbers on the site and in a notebook.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mlmc_lab.course._forecast import forecast
from mlmc_lab.course._workbench import playground
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    paths,
    variances,
)
from mlmc_lab.estimators.allocation import optimal_samples
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.standard import monte_carlo
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.sde.exact_call import bias_and_variance, cheapest_euler
from mlmc_lab.sde.models import GBM, ClarkCameron
from mlmc_lab.sde.payoffs.named import Call, Digital, DownAndOut, Lookback, Payoff
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.simulation import simulate

__all__ = ["coupling", "errors", "improvements", "playground", "race", "regimes", "twin", "work"]

_SHARE = GBM(r=0.05, sigma=0.2)
_CALL = Problem(_SHARE, Call(1), "euler", refinement=4, engine="numpy")
_TOLERANCE = Slider("tolerance ε", 2e-5, 2e-3, start=5e-4, log=True)
_TIME = Axis("time t", (0, 1))


def _test(sampler: Any, levels: int, samples: float, seed: int) -> Any:
    return convergence_test(sampler, levels, round(samples), seed=seed, warn=False, workers=1)


def _increments(steps: int, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(scale=math.sqrt(1 / steps), size=(steps, n))


def _coarsened(dW: np.ndarray, steps: int) -> np.ndarray:
    return dW.reshape(steps, -1, dW.shape[-1]).sum(axis=1)


@lab(
    "Simulated share prices, most of them straight lines, beside bars for the number of paths "
    "of each length: very many with one step, and few with many steps.",
    stills=[2e-3, 1e-4, 2e-5],
    eps=_TOLERANCE,
)
def work(eps: float, seed: int) -> View:
    """Where does a multilevel run spend its paths?"""
    run, rng = mlmc(_CALL, eps, seed=seed, workers=1), np.random.default_rng(seed)
    N, steps = run.samples, run.costs.astype(int)
    colours = [BLUE, GREEN, ORANGE, RED, PURPLE, INK]
    drawn, bars = [], []
    for l, share in enumerate(N / N.sum()):
        colour, dW = colours[min(l, 5)], _increments(steps[l], math.ceil(40 * share), rng)
        drawn.append(paths("", 1, simulate(_SHARE, dW), "line" if l else "faint", colour))
        bars.append(Series("", [l], [N[l]], "bars", colour))
    digits = -math.floor(math.log10(eps))
    lengths = Axis("steps in a path", ticks=[str(n) for n in steps])
    return View(
        f"The option is worth about {run.estimate:.{digits}f}. Of {N.sum():,} paths, "
        f"{N[0] / N.sum():.0%} took a single step, and only {N[-1]:,} took {steps[-1]}.",
        [
            Panel("A few paths of each length", _TIME, Axis("share price", (0.5, 1.7)), drawn),
            Panel("How many the run took", lengths, Axis("paths", (10, 2e8), log=True), bars),
        ],
    )


@cache
def _predicted_costs() -> list[Series]:
    """Standard Euler is at its best where the squared bias is a third of the squared error."""
    steps = 4 ** np.arange(5)
    bias, V = np.transpose([bias_and_variance(_CALL, int(n)) for n in steps])
    eps, report = np.geomspace(1.2e-3, 4.5e-5, 7), _test(_CALL, 3, 4000, seed=1)
    known = -np.log(math.sqrt(3) * abs(bias)), np.log(steps * V / (2 * bias**2))
    return [
        Series("", eps, np.exp(np.interp(-np.log(eps), *known)), "dashed", RED),
        Series("", eps, [forecast(report, e).cost for e in eps], "dashed", BLUE),
    ]


@lab(
    "Two estimates of the call price beside the exact one, and their costs against the tolerance. "
    "The costs start about level, and the standard one pulls away as the tolerance tightens.",
    stills=[1e-3, 2e-4, 1e-4],
    eps=replace(_TOLERANCE, low=5e-5, high=1e-3),
)
def race(eps: float, seed: int) -> View:
    """How does the cost of each method grow as the tolerance tightens?"""
    steps, error = cheapest_euler(_SHARE, 1, eps)
    multilevel = mlmc(_CALL, eps, seed=seed, workers=1)
    standard = monte_carlo(replace(_CALL, steps=steps), error, level=0, seed=seed + 1, workers=1)
    exact, runs = _CALL.exact, {"standard Euler": (standard, RED), "multilevel": (multilevel, BLUE)}
    estimates = [
        Series("within ε", [-0.6, 1.6], [exact] * 2, "band", GREY, [eps] * 2),
        Series("exact price", [-0.6, 1.6], [exact] * 2, "line", INK),
    ]
    costs = _predicted_costs().copy()
    for k, (name, (run, colour)) in enumerate(runs.items()):
        estimates.append(Series("", [k], [run.estimate], "dots", colour, [2 * run.standard_error]))
        costs.append(Series(name, [eps], [run.cost], "dots", colour))
    methods, price = Axis("", (-0.6, 1.6), ticks=list(runs)), Axis("price", (0.101, 0.108))
    tolerance = Axis("tolerance ε", (4e-5, 1.3e-3), log=True)
    return View(
        f"Standard Euler took {standard.cost:,.0f} steps and multilevel {multilevel.cost:,.0f}: "
        f"a saving of {standard.cost / multilevel.cost:.1f}.",
        [
            Panel("The same accuracy", methods, price, estimates),
            Panel(
                "Cost (dashed: predicted)", tolerance, Axis("steps", (1e4, 2e9), log=True), costs
            ),
        ],
    )


def _exact_errors(model: GBM, h: Any) -> tuple[Any, Any]:
    """Euler's strong and weak errors for S0 = T = 1, from the proof of Theorem 2.4."""
    r, sigma, n = model.r, model.sigma, 1 / h
    rate, cross = 2 * r + sigma**2, np.exp(r) * (1 + (r + sigma**2) * h) ** n
    square = np.exp(rate) - 2 * cross + (1 + rate * h + (r * h) ** 2) ** n
    return np.sqrt(square), np.exp(r) - (1 + r * h) ** n


@lab(
    "A true path beside Euler's on the same noise, and the strong and weak errors against the "
    "step. With enough noise the strong error has slope one half. The weak error has slope one.",
    stills=[0, 0.1, 0.2, 0.8],
    sigma=Slider("volatility σ", 0, 0.8, start=0.4, step=0.01),
)
def errors(sigma: float, seed: int) -> View:
    """What does noise do to Euler's two errors?"""
    model, steps, n = GBM(r=0.5, sigma=sigma), 2 ** np.arange(1, 8), 5000
    dW, h = _increments(steps[-1], n, np.random.default_rng(seed)), 1 / steps
    W, times = np.append(0, dW[:, 0].cumsum()), np.linspace(0, 1, steps[-1] + 1)
    one_path = [
        Series("true", times, model.solution(1, times, W), "line", INK),
        paths("Euler, h = 1/8", 1, simulate(model, _coarsened(dW[:, :1], 8)), "joined", GREEN),
    ]
    ends = [simulate(model, _coarsened(dW, int(count)))[-1] for count in steps]
    gaps = model.solution(1, 1, dW.sum(axis=0)) - ends
    strong, weak = np.sqrt(np.mean(gaps**2, axis=1)), abs(gaps.mean(axis=1))
    exact = _exact_errors(model, h)
    against_h = [
        Series("strong", h, strong, "dots", BLUE, np.std(gaps**2, axis=1) / strong / math.sqrt(n)),
        Series("weak", h, weak, "dots", RED, 2 * gaps.std(axis=1) / math.sqrt(n)),
        *(Series("", h, y, "line", colour) for y, colour in zip(exact, [BLUE, RED], strict=True)),
    ]
    q, alpha = (math.log2(y[-2] / y[-1]) for y in exact)
    step, error = Axis("step h", (5e-3, 0.7), log=True), Axis("error at T", (3e-4, 2), log=True)
    return View(
        f"At the shortest steps the strong error falls with order {q:.2f}, "
        f"and the weak error with order {alpha:.2f}.",
        [
            Panel("One path", _TIME, Axis("share price"), one_path),
            Panel(f"{n:,} paths (lines: exact)", step, error, against_h),
        ],
    )


def _partly_coupled(rho: float) -> Any:
    """A sampler for the call whose two Brownian paths have the correlation rho."""

    def payoff(dW: np.ndarray) -> np.ndarray:
        return math.exp(-_SHARE.r) * np.maximum(simulate(_SHARE, dW)[-1] - 1, 0)

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        dW = _increments(2**level, n, rng)
        if level == 0:
            return payoff(dW), np.zeros(n)
        shared, own = _coarsened(dW, len(dW) // 2), _increments(len(dW) // 2, n, rng)
        return payoff(dW), payoff(rho * shared + math.sqrt(1 - rho**2) * own)

    return sampler


@lab(
    "Fine against coarse payoffs, and the variance of their difference on each level. Only when "
    "the paths share all their noise does the variance keep falling.",
    stills=[0, 0.5, 0.99, 1],
    rho=Slider("correlation ρ", 0, 1, start=0.9, step=0.005),
    level=Slider("level of the cloud", 1, 6, start=3, step=1),
)
def coupling(rho: float, level: int, seed: int) -> View:
    """How much of its noise must the coarse path share with the fine one?"""
    report = _test(_partly_coupled(rho), 6, 2000, seed)
    fine, coarse = _partly_coupled(rho)(level, 400, np.random.default_rng(seed))
    share = [f"{x:.3g}" for x in 100 * report.variances / report.fine_variances]
    reach = (-0.02, 0.7)
    cloud = [
        Series("", coarse, fine, "cloud", BLUE),
        Series("fine = coarse", reach, reach, "dashed", GREY),
    ]
    by_level = [
        Series("payoff", report.levels, report.fine_variances, "joined", RED),
        variances("fine − coarse", report, BLUE),
    ]
    payoffs = Axis("coarse payoff", reach), Axis("fine payoff", reach)
    return View(
        f"On level 1 the correction has {share[1]}% of the payoff's "
        f"variance. On level 6 it has {share[6]}%.",
        [
            Panel(f"400 samples on level {level}", *payoffs, cloud),
            Panel("Every level", levels_axis(6), Axis("variance", (2e-6, 0.1), log=True), by_level),
        ],
    )


def _work(L: int, beta: float, gamma: float) -> np.ndarray:
    """The cost of each level in the proof of Theorem 5.1, at the tolerance 2 h_L."""
    h = 2.0 ** -np.arange(L + 1)
    return optimal_samples(h**beta, h**-gamma, 0.75 * (2 * h[-1]) ** 2) * h**-gamma


@lab(
    "Each level's share of the cost, and the total cost against the tolerance. The coarsest level "
    "dominates if beta exceeds gamma, and the finest if it falls short.",
    stills=[0.5, 1.5, 2],
    beta=Slider("variance rate β", 0.5, 2, start=1, step=0.01),
    gamma=Slider("cost rate γ", 0.5, 2, start=1, step=0.01),
)
def regimes(beta: float, gamma: float, seed: int) -> View:
    """Which level takes the work?"""

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.normal(2.0**-level, 2.0 ** (-beta * level / 2), n), np.zeros(n)

    L, depths = 7, np.arange(3, 15)
    h = 2.0 ** -np.arange(L + 1)
    planned = np.sqrt(h**beta * h**-gamma)
    # The shares do not depend on the error. At this one, every level outgrows its pilot.
    error = math.sqrt(planned.sum() * h[-1] ** ((beta + gamma) / 2) / 300)
    run = mlmc(sampler, error, seed=seed, finest=L, cost=lambda l: 2 ** (gamma * l), pilot=100)
    spent = run.samples * run.costs
    shares = [
        Series("the proof's choice", run.levels, 100 * planned / planned.sum(), "bars", BLUE),
        Series("one run", run.levels, 100 * spent / spent.sum(), "dots", INK),
    ]
    eps, totals = 2.0 ** (1 - depths), [_work(int(depth), beta, gamma).sum() for depth in depths]
    costs = [
        Series("multilevel", eps, eps**2 * totals, "joined", BLUE),
        Series("standard", eps, 2.0 ** (gamma * depths) / 0.75, "joined", RED),
    ]
    if math.isclose(beta, gamma):
        said = "β = γ: all levels share the work, and the cost grows like (log ε)² / ε²."
    elif beta > gamma:
        said = "β > γ: the coarsest level takes the most work, and the cost grows like 1 / ε²."
    else:
        power = f"1 / ε to the power {2 + gamma - beta:.2f}"
        said = f"β < γ: the finest level takes the most work, and the cost grows like {power}."
    axes = Axis("tolerance ε", (1e-4, 0.3), log=True), Axis("ε² × cost", (1, 1e9), log=True)
    return View(
        said,
        [
            Panel(f"Levels 0 to {L}", levels_axis(L), Axis("% of the cost", (0, 60)), shares),
            Panel("In theory", *axes, costs),
        ],
    )


class _Naive(Payoff):
    """An option with only the naive estimator, so that the same paths can be read both ways."""

    def __init__(self, option: Payoff) -> None:
        self.option = option

    def make_rule(self, *arguments: Any) -> Any:
        return self.option.make_rule(*arguments)


_OPTIONS = {
    "lookback": (Lookback(), "bridge"),
    "barrier": (DownAndOut(1, 0.85), "bridge"),
    "digital": (Digital(1), "conditional"),
}
# The large corrections of the barrier and the digital are rare, so they start with more samples.
_SAMPLES = {name: {"samples": 1e3 if name == "lookback" else 5e4} for name in _OPTIONS}


@lab(
    "The variances of the naive and the improved estimator, with Euler's scheme and with "
    "Milstein's. Only with both improvements do they fall steeply for every payoff.",
    stills=list(_OPTIONS),
    payoff=Menu("payoff", list(_OPTIONS), start="lookback", sets=_SAMPLES),
    sigma=Slider("volatility σ", 0.1, 0.6, start=0.2, step=0.01),
    samples=Slider("samples", 1e3, 5e5, start=1e3, log=True),
)
def improvements(payoff: str, sigma: float, samples: float, seed: int) -> View:
    """Is it the scheme or the estimator that raises beta?"""
    model, (option, improved) = GBM(r=0.05, sigma=sigma), _OPTIONS[payoff]
    panels, betas = [], list[str]()
    for scheme in ("Euler", "Milstein"):
        series = [Series("slope of β = 1", [1, 5], [0.1, 0.1 / 16], "dashed", GREY)]
        problem = Problem(
            model, [_Naive(option), option], scheme, engine="numpy", estimator=improved
        )
        naive, better = _test(problem, 5, samples, seed)
        series += [variances("naive", naive, RED), variances("improved", better, BLUE)]
        betas += [_beta(naive), _beta(better)]
        variance = Axis("variance of the correction", (1e-8, 0.3), log=True)
        panels.append(Panel(scheme, levels_axis(5), variance, series))
    said = (
        "β is {} with neither improvement, {} with the estimator, {} with the scheme, {} with both."
    )
    return View(said.format(*betas), panels)


def _beta(report: Report) -> str:
    """A variance that rests on a handful of corrections would give a wild rate and error."""
    kurtosis = report.kurtosis[report.fitted_levels]
    is_seen = np.all((kurtosis > 0) & (report.samples[0] > 5 * kurtosis))
    return str(report.rates["beta"]) if is_seen else "too noisy to fit"


def _rounded(payoff: str, width: float) -> Any:
    """The call or the digital on X2 with the strike 1, smoothed over this width."""

    def call(x: np.ndarray) -> np.ndarray:
        return (x - 1 + np.hypot(x - 1, width)) / 2

    def digital(x: np.ndarray) -> np.ndarray:
        return (1 + np.tanh((x - 1) / width)) / 2 if width else 1.0 * (x > 1)

    return {"call": call, "digital": digital}[payoff]


def _three_ends(level: int, n: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """X2(T) on the fine path, its twin and the coarse path. Two `Problem`s would walk five."""
    dW = _increments(2**level, 2 * n, rng).reshape(-1, min(2**level, 2), 2, n)
    both = np.concatenate([dW, dW[:, ::-1]], axis=-1).reshape(-1, 2, 2 * n)
    ends, coarse = (simulate(ClarkCameron(), each, "milstein")[-1, 1] for each in (both, dW.sum(1)))
    return ends[:n], ends[n:], coarse


@lab(
    "Single corrections against the end of the coarse path, and their variances on each level, "
    "without and with the twin. For a call, the twin leaves only a spike at the strike.",
    stills=["digital"],
    payoff=Menu("payoff", ["call", "digital"], start="call"),
    width=Slider("rounding δ", 0, 1, start=0, step=0.01),
    level=Slider("level of the cloud", 1, 6, start=4, step=1),
)
def twin(payoff: str, width: float, level: int, seed: int) -> View:
    """Where does the twin fail to cancel the Lévy areas?"""
    f = _rounded(payoff, width)

    def payoffs(fine: Any, twin: Any, coarse: Any) -> tuple[np.ndarray, np.ndarray]:
        """A column for the usual estimator, and one for the antithetic."""
        return np.c_[f(fine), (f(fine) + f(twin)) / 2], np.c_[f(coarse), f(coarse)]

    reports = _test(lambda *batch: payoffs(*_three_ends(*batch)), 5, 2000, seed)
    ends = _three_ends(level, 500, np.random.default_rng(seed))
    kinds, corrections = [("usual", RED), ("antithetic", BLUE)], np.subtract(*payoffs(*ends)).T
    clouds = [Series(n, ends[2], corrections[k], "cloud", c) for k, (n, c) in enumerate(kinds)]
    by_level = [variances(name, reports[k], colour) for k, (name, colour) in enumerate(kinds)]
    reach = 0.5 if payoff == "call" else 1.1
    axes = Axis("end of the coarse path", (-2, 4)), Axis("correction", (-reach, reach))
    return View(
        "β is {} without the twin, and {} with it.".format(*map(_beta, reports)),
        [
            Panel(f"500 samples on level {level}", *axes, clouds),
            Panel("Every level", levels_axis(5), Axis("variance", (5e-7, 0.3), log=True), by_level),
        ],
    )
