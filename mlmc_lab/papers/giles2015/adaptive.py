"""Adaptive steps on grids that are not nested, against uniform steps (chapter 22).

Giles (2015) names the four applications and gives no numbers. We chose problems whose answers are
known, and the rates are those that the chapter derives.
"""

import math
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import (
    AdaptiveCIR,
    AdaptiveNetwork,
    PolymerChain,
    ReactionNetwork,
    ReflectedDiffusion,
)
from mlmc_lab.estimators import allocation
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 22
_PILOT = 100  # the default of 1000 samples would be most of the cost if level 0 has many steps
_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}

#: Monomers, x[0], bind within the first hundredth of the time. The dimers, x[1], decay slowly.
BURST = ReactionNetwork(
    x0=[200, 0],
    changes=[[-2, 1], [0, -1]],
    propensities=lambda x: [2.5 * x[0] * (x[0] - 1), x[1]],
    payoff=lambda x: x[1],
)
_CHAIN, _NETWORK = PolymerChain(), AdaptiveNetwork(BURST)
_WALL, _CIR = ReflectedDiffusion(steps=2), AdaptiveCIR()


def least_cost(run: ml.Result) -> float:
    """The least cost of the run's tolerance that its measured means and variances allow.

    This is Theorem 4.2, with the best first and last level and no minimum number of samples.
    """
    if run.eps is None:
        return math.inf
    corrections = np.sqrt(run.variances * run.costs)
    payoffs = np.sqrt([tally.fine.variance for tally in run.tallies] * run.costs)
    biases = abs(run.means.sum() - run.means.cumsum()) + run.bias
    costs = []
    for first, last in combinations_with_replacement(range(len(run.levels)), 2):
        terms = [payoffs[first], *corrections[first + 1 : last + 1]]
        costs.append(allocation.least_cost(terms, run.eps, (biases[last] / run.eps) ** 2))
    return float(min(costs))


def _measure(
    process: Any, levels: int, samples: int, seed: int
) -> tuple[ml.Report, dict[str, ml.Rate]]:
    """A report and its rates. The cost is sampled as a second output, for an error bar on gamma."""

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[Any, Any, float]:
        fine, coarse, costs = process.draw_samples(level, n, rng)
        return np.c_[fine, costs], np.c_[coarse, np.zeros(n)], costs.sum()

    reports: Any = ml.convergence_test(
        sampler, max(levels, 2), samples, seed=seed, warn=False, cost=process.cost
    )
    report, costs = reports
    fitted = np.array(report.fitted_levels)
    gamma = ml.fit_rate(2.0**fitted, costs.means[fitted], costs.mean_errors[fitted])
    return report, report.rates | {"gamma": gamma}


def _compare(
    name: str,
    process: Any,
    levels: int,
    samples: int,
    eps: float,
    seed: int,
    *,
    uniform_test: tuple[int, int],
    uniform_steps: int,
    uniform_alpha: float = 1,
    predicted: dict[str, tuple[float, str]],
) -> Outcome:
    """A convergence test and a run with each kind of step.

    Args:
        uniform_test: the steps on level 0 and the finest level of the test with uniform steps.
        uniform_steps: the steps on level 0 of the run with uniform steps.
        uniform_alpha: the weak order of that run. A fitted order would make its cost noisy.
        predicted: for keys such as "adaptive beta", the rate, and a note for if ours differs.
    """
    uniform = replace(process, adaptive=False, steps=uniform_steps)
    tests = {
        "uniform": _measure(
            replace(uniform, steps=uniform_test[0]), uniform_test[1], samples, seed
        ),
        "adaptive": _measure(process, levels, samples, seed),
    }
    reports = {kind: report for kind, (report, _) in tests.items()}
    runs = {
        kind: ml.mlmc(sampler, eps, coarsest=0, seed=seed + 1, pilot=_PILOT, alpha=alpha)
        for kind, sampler, alpha in [("uniform", uniform, uniform_alpha), ("adaptive", process, 1)]
    }

    def claim(key: str, rate: float, note: str) -> Claim:
        kind, letter = key.split()
        statement = f"{kind.capitalize()} steps, {name}: {_GREEK[letter]}"
        ours = tests[kind][1][letter]
        return Claim.rate(statement, rate, ours, CHAPTER, note, origin=own("chapter 22"))

    claims = Claims(claim(key, *rest) for key, rest in predicted.items())
    exact = getattr(process, "exact", None)
    data = {"reports": reports, "runs": runs, "exact": math.nan if exact is None else exact}
    figures = {f"adaptive-{name.split()[-1].lower()}": lambda: _draw(name, reports)}
    return Outcome(claims, figures, data)


def _draw(name: str, reports: dict[str, ml.Report]) -> Any:
    figure, (left, right) = ml.panels(2, sharex=True)
    for (kind, report), marker in zip(reports.items(), ml.MARKERS, strict=False):
        costs, style = report.costs[1:], {"marker": marker, "ms": 4, "label": kind}
        left.errorbar(costs, report.variances[1:], 2 * report.variance_errors[1:], **style)
        right.errorbar(costs, abs(report.means[1:]), 2 * report.mean_errors[1:], **style)
    span, height = [costs[0], costs[-1]], report.variances[1] / 2
    ml.reference_slope(left, span, height, -1, r"$\beta = \gamma$")
    for ax, label in [(left, r"variance $V_\ell$"), (right, r"mean $|m_\ell|$")]:
        ax.set(xlabel=r"cost of a sample $C_\ell$", ylabel=label, yscale="log")
        ax.set_xscale("log", base=2)  # less than a decade has too few powers of ten
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3,
                  frameon=False, fontsize=9)  # fmt: skip
    figure.suptitle(f"Levels 1 and up: {name}", fontsize=11)
    return figure


@experiment(seconds=8, full_seconds=100)
def polymer(
    full: bool,
    *,
    process: Any = _CHAIN,
    levels: int = 3,
    samples: int = 600,
    eps: float = 3e-3,
    uniform_steps: int = 1024,
    seed: int = 1,
) -> Outcome:
    """A chain of five beads on springs of finite length."""
    early = "The variance falls faster from level 1 to 2 than from 2 to 3, and the fit has both."
    return _compare(
        "polymer chain", process, levels, samples * (30 if full else 1), eps, seed,
        uniform_test=(64, levels + 1),
        uniform_steps=uniform_steps,
        predicted={"adaptive beta": (2, early), "adaptive gamma": (1, "")},
    )  # fmt: skip


@experiment(seconds=7, full_seconds=60)
def network(
    full: bool,
    *,
    process: Any = _NETWORK,
    levels: int = 5,
    samples: int = 1000,
    eps: float = 0.25,
    uniform_steps: int = 1024,
    seed: int = 1,
) -> Outcome:
    """A burst of binding, and then a slow decay."""
    noisy = "The error bar reaches just beyond the band."
    return _compare(
        "reaction network", process, levels, samples * (40 if full else 1), eps, seed,
        uniform_test=(128, levels - 1),
        uniform_steps=uniform_steps,
        predicted={"adaptive beta": (1, noisy)},
    )  # fmt: skip


@experiment(seconds=5, full_seconds=50)
def reflected(
    full: bool,
    *,
    process: Any = _WALL,
    levels: int = 6,
    samples: int = 2000,
    eps: float = 0.01,
    uniform_steps: int = 4,
    seed: int = 1,
) -> Outcome:
    """An Ornstein-Uhlenbeck process with a wall."""
    edge = "It is at the edge of the band. We have no proof of the rate."
    slow = "That is the limit. On these levels formula (22.4) itself gives 1.2."
    return _compare(
        "reflected diffusion", process, levels, samples * (50 if full else 1), eps, seed,
        uniform_test=(process.steps, levels + 3),
        uniform_steps=uniform_steps,
        uniform_alpha=0.5,
        predicted={
            "uniform alpha": (0.5, ""),
            "uniform beta": (1, ""),
            "adaptive alpha": (1, ""),
            "adaptive beta": (2, edge),
            "adaptive gamma": (1, slow),
        },
    )  # fmt: skip


@experiment(seconds=4, full_seconds=60)
def cir(
    full: bool,
    *,
    process: Any = _CIR,
    levels: int = 4,
    samples: int = 3000,
    eps: float = 2e-3,
    uniform_steps: int = 8,
    seed: int = 1,
) -> Outcome:
    """A call on a CIR process that reaches zero."""
    nu = 2 * process.model.kappa * process.model.theta / process.model.xi**2
    note = (
        "The prediction uses the exact law near zero. Euler's paths take fewer steps than that "
        "law gives on the first of these levels, and more on the last."
    )
    return _compare(
        "CIR", process, levels, samples * (30 if full else 1), eps, seed,
        uniform_test=(process.steps, levels + 4),
        uniform_steps=uniform_steps,
        predicted={"adaptive gamma": (max(2 - nu, 1), note)},
    )  # fmt: skip
