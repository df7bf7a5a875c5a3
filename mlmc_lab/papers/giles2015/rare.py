"""Importance sampling for a put far out of the money (chapter 23).

The talk names the technique and gives no figures. The claims are derived in the chapter.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc_lab.applications.rare import RareOption
from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.allocation import least_work
from mlmc_lab.estimators.run.goal import BIAS_SHARE
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.estimators.studies.cost import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.problem import Problem

CHAPTER = 23
_PUT = RareOption()
_B = (math.log(2) + 0.03) / 0.2  # its strike, in standard deviations
_AFFORDABLE = 5e8  # steps in a run without the shift


class _RootWeighted(RareOption):
    """Its mean squares are those of plain samples, since E_theta[R Y^2] = E[Y^2]."""

    def _weight(self, log_ratio: Any) -> Any:
        return np.exp(log_ratio / 2)


@experiment(seconds=6, full_seconds=60)
def put(
    full: bool,
    *,
    option: RareOption = _PUT,
    levels: int = 6,
    samples: int = 40_000,
    tolerances: Sequence[float] = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002),
    seed: int = 1,
) -> Outcome:
    """A put struck at half the spot, with and without a shift. Tolerances are relative."""
    samples *= 25 if full else 1
    report = convergence_test(option, levels, samples, seed=seed)
    squared = _RootWeighted(option.model, option.payoff, shift=option.shift, steps=option.steps)
    root = convergence_test(squared, levels, samples, seed=seed + 2, warn=False)
    V = root.variances + root.means**2 - report.means**2
    errors = np.hypot(root.variance_errors, 2 * root.means * root.mean_errors)
    dear, a = least_work(V, errors, report.costs)
    cheap, b = least_work(report.variances, report.variance_errors, report.costs)

    price = option.exact or report.means.sum()
    eps, work = price * np.array(tolerances), {"plain": dear, "shifted": cheap}
    plain = Problem(option.model, option.payoff, "milstein", steps=option.steps)
    within_reach = eps[dear / eps**2 < _AFFORDABLE * (4 if full else 1)]
    runs: list[tuple[str, Any, Any]] = [("plain", plain, within_reach), ("shifted", option, eps)]
    studies = {
        name: cost_study(sampler, reached, coarsest=0, seed=seed + 1)
        for name, sampler, reached in runs
        if reached.size
    }
    claims = Claims(
        [
            Claim.rate(
                "Rare put, shifted: β", 2, report.rates["beta"], CHAPTER,
                kind="rate at least", origin=own("Theorem 23.3"),
            ),
            Claim(
                "Rare put: the shift divides MLMC's least cost by exp(b²/2)", math.exp(_B**2 / 2),
                dear / cheap, dear / cheap * math.hypot(a / dear, b / cheap), "at least",
                CHAPTER, origin=own("chapter 23"),
            ),
        ]
    )  # fmt: skip
    data = {
        "report": report,
        "studies": studies,
        "price": price,
        "variances": {"plain": V, "shifted": report.variances},
        "payoff variances": {
            "plain": root.fine_variances + root.fine_means**2 - report.fine_means**2,
            "shifted": report.fine_variances,
        },
    }
    return Outcome(claims, {"rare-put": lambda: _draw(report, V, work, studies, price)}, data)


def _draw(
    report: Report,
    plain: np.ndarray,
    work: dict[str, float],
    studies: dict[str, CostStudy],
    price: float,
) -> Any:
    figure, (left, right) = panels(2)
    eps = np.sort(studies["shifted"].eps)
    for k, (name, V) in enumerate([("plain", plain), ("shifted", report.variances)]):
        style: dict[str, Any] = {"marker": MARKERS[k], "ms": 4, "color": COLOURS[k]}
        left.semilogy(report.levels, V / price**2, label=name, **style)
        least = work[name] / ((1 - BIAS_SHARE) * eps**2)
        right.loglog(100 * eps / price, least, lw=1, color=COLOURS[k])
        if name in studies:
            right.loglog(100 * studies[name].eps / price, studies[name].costs, ls="", **style)
    reference_slope(left, report.levels[1:], 6 * V[1] / price**2, -2, "$h^2$", base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"$V_\ell$ / price$^2$")
    right.set(xlabel=r"tolerance $\varepsilon$, in % of the price", ylabel="cost in steps")
    right.set_title("lines: least cost; marks: runs")
    ticks_at(right, 100 * eps / price)
    left.legend()
    return figure


EXPERIMENTS = (put,)
