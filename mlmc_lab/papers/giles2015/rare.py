"""Importance sampling for a put far out of the money (chapter 23).

Giles (2015) names the technique and gives no figures. The claims are derived in the chapter.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import RareOption
from mlmc_lab.estimators.allocation import least_cost, least_work
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import ratio_and_error

CHAPTER = 23
_PUT = RareOption()
_B = (math.log(2) + 0.03) / 0.2  # its strike, in standard deviations
_AFFORDABLE = 5e8  # the most steps that a run without the shift may take


class RootWeighted(RareOption):
    """Weights each sample by the square root of its likelihood ratio R.

    Since E_theta[R Y^2] = E[Y^2], its mean squares are those of samples without a shift.
    """

    def likelihood_ratio(self, log_ratio: Any) -> Any:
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
    report = ml.convergence_test(option, levels, samples, seed=seed)
    squared = RootWeighted(option.model, option.payoff, shift=option.shift, steps=option.steps)
    root = ml.convergence_test(squared, levels, samples, seed=seed + 2, warn=False)
    V = root.variances + root.means**2 - report.means**2
    errors = np.hypot(root.variance_errors, 2 * root.means * root.mean_errors)
    plain_work = least_work(V, errors, report.costs)
    shifted_work = least_work(report.variances, report.variance_errors, report.costs)

    price = option.exact or report.means.sum()
    eps = price * np.array(tolerances)
    plain = ml.Problem(option.model, option.payoff, "milstein", steps=option.steps)
    within_reach = eps[plain_work[0] / eps**2 < _AFFORDABLE * (4 if full else 1)]
    runs: list[tuple[str, Any, Any]] = [("plain", plain, within_reach), ("shifted", option, eps)]
    studies = {
        name: ml.cost_study(sampler, reached, coarsest=0, seed=seed + 1)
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
                *ratio_and_error(plain_work, shifted_work), "at least",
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
    return Outcome(claims, {"rare-put": lambda: _draw(report, V, studies, price)}, data)


def _draw(
    report: ml.Report,
    plain: np.ndarray,
    studies: dict[str, ml.CostStudy],
    price: float,
) -> Any:
    figure, (left, right) = ml.panels(2)
    eps = np.sort(studies["shifted"].eps)
    for k, (name, V) in enumerate([("plain", plain), ("shifted", report.variances)]):
        style: dict[str, Any] = {"marker": ml.MARKERS[k], "ms": 4, "color": ml.COLOURS[k]}
        left.semilogy(report.levels, V / price**2, label=name, **style)
        least = least_cost(np.sqrt(V * report.costs), eps, BIAS_FRACTION)
        right.loglog(100 * eps / price, least, lw=1, color=ml.COLOURS[k])
        if name in studies:
            right.loglog(100 * studies[name].eps / price, studies[name].costs, ls="", **style)
    ml.reference_slope(left, report.levels[1:], 6 * V[1] / price**2, -2, "$h^2$", base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"$V_\ell$ / price$^2$")
    right.set(xlabel=r"tolerance $\varepsilon$, in % of the price", ylabel="cost in steps")
    right.set_title("lines: least cost; marks: runs")
    ml.ticks_at(right, 100 * eps / price)
    left.legend()
    return figure
