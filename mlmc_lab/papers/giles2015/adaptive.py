"""Adaptive steps on grids that are not nested, against uniform steps (chapter 22).

The talk names the four applications and gives no number. The problems are ours, chosen for their
known answers, and the rates are those that the chapter derives.
"""

from dataclasses import replace
from typing import Any

from mlmc_lab.applications.adaptive_examples import (
    AdaptiveCIR,
    AdaptiveNetwork,
    PolymerChain,
    ReflectedDiffusion,
)
from mlmc_lab.applications.reactions import ReactionNetwork
from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 22
_PILOT = 100  # the usual thousand would be most of the cost wherever level 0 takes many steps

#: Monomers, x[0], bind within the first hundredth of the time. The dimers, x[1], decay slowly.
BURST = ReactionNetwork(
    x0=[200, 0],
    changes=[[-2, 1], [0, -1]],
    propensities=lambda x: [2.5 * x[0] * (x[0] - 1), x[1]],
    payoff=lambda x: x[1],
)


def _compare(
    name: str,
    sampler: Any,
    reports: dict[str, Report],
    eps: float,
    uniform_steps: int,
    uniform_alpha: float = 1,
) -> Outcome:
    """A run with each kind of step. Uniform steps get a level 0 of their own, which suits them.

    The weak orders are given, or else the noise of a fitted one decides much of the cost.
    """
    uniform = replace(sampler, adaptive=False, steps=uniform_steps)
    runs = {
        kind: mlmc(problem, eps, seed=2, pilot=_PILOT, alpha=alpha)
        for kind, problem, alpha in [("uniform", uniform, uniform_alpha), ("adaptive", sampler, 1)]
    }
    run, statement = runs["adaptive"], f"Adaptive steps, {name}: against the exact value"
    claim = Claim(statement, sampler.exact, run.estimate, run.rmse, "value", CHAPTER)

    def draw() -> Any:
        figure, (left, right) = panels(2, sharex=True)
        for (kind, report), marker in zip(reports.items(), MARKERS, strict=False):
            costs, style = report.costs[1:], {"marker": marker, "ms": 4, "label": kind}
            left.errorbar(costs, report.variances[1:], 2 * report.variance_errors[1:], **style)
            right.errorbar(costs, abs(report.means[1:]), 2 * report.mean_errors[1:], **style)
        span, height = [costs[0], costs[-1]], report.variances[1] / 2
        reference_slope(left, span, height, -1, r"$\beta = \gamma$")
        for ax, label in [(left, r"variance $V_\ell$"), (right, r"mean $|m_\ell|$")]:
            ax.set(xlabel=r"cost of a sample $C_\ell$", ylabel=label, yscale="log")
            ax.set_xscale("log", base=2)  # less than a decade has too few powers of ten
        left.legend(loc="lower left")
        figure.suptitle(f"Levels 1 and up: {name}", fontsize=11)
        return figure

    data = {"reports": reports, "runs": runs, "exact": sampler.exact}
    return Outcome(Claims([claim]), {f"adaptive-{name.split()[-1].lower()}": draw}, data)


def _reports(
    sampler: Any, levels: tuple[int, int], samples: int, uniform_steps: int
) -> dict[str, Report]:
    samplers = {
        "uniform": replace(sampler, adaptive=False, steps=uniform_steps),
        "adaptive": sampler,
    }
    return {
        kind: convergence_test(problem, finest, samples, seed=1, warn=False)
        for (kind, problem), finest in zip(samplers.items(), levels, strict=True)
    }


def _with_beta(outcome: Outcome, name: str, note: str = "", **betas: float) -> Outcome:
    claims = [
        Claim.rate(
            f"{kind.capitalize()} steps, {name}: beta (our theory)",
            beta,
            outcome.data["reports"][kind].rates["beta"],
            CHAPTER,
            note,
        )
        for kind, beta in betas.items()
    ]
    return replace(outcome, claims=outcome.claims + claims)


@experiment(seconds=8, full_seconds=100)
def polymer(full: bool) -> Outcome:
    """A chain of five beads on springs of finite length."""
    name, chain = "polymer chain", PolymerChain()
    reports = _reports(chain, (4, 3), 20_000 if full else 600, 64)
    note = "The rate is asymptotic. On these first levels the variance falls faster."
    return _with_beta(_compare(name, chain, reports, 3e-3, 1024), name, note, adaptive=2)


@experiment(seconds=7, full_seconds=60)
def network(full: bool) -> Outcome:
    """A burst of binding, and then a slow decay."""
    name, burst = "reaction network", AdaptiveNetwork(BURST)
    reports = _reports(burst, (4, 5), 40_000 if full else 1000, 128)
    return _with_beta(_compare(name, burst, reports, 0.25, 1024), name, adaptive=1)


@experiment(seconds=5, full_seconds=50)
def reflected(full: bool) -> Outcome:
    """An Ornstein-Uhlenbeck process with a wall."""
    name, wall = "reflected diffusion", ReflectedDiffusion(steps=2)
    reports = _reports(wall, (9, 6), 100_000 if full else 2000, 2)
    return _with_beta(_compare(name, wall, reports, 0.01, 4, 0.5), name, uniform=1, adaptive=2)


@experiment(seconds=4, full_seconds=60)
def cir(full: bool) -> Outcome:
    """A call on a CIR process that reaches zero."""
    reports = _reports(AdaptiveCIR(), (8, 4), 100_000 if full else 3000, 4)
    return _compare("CIR", AdaptiveCIR(), reports, 2e-3, 8)


EXPERIMENTS = (polymer, network, reflected, cir)
