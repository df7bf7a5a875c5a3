"""Pathwise sensitivities, with and without smoothing (chapter 18).

The talk says that its smoothings also serve for sensitivities, and gives no rates for them. The
rates here are those of the chapter's heuristic.
"""

from collections.abc import Sequence
from typing import Any

from mlmc_lab.applications.greeks import Greek
from mlmc_lab.estimators.studies.convergence import convergence_test
from mlmc_lab.estimators.studies.cost import cost_study
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Experiment, Outcome, experiment
from mlmc_lab.papers.giles2015._smoothing import draw_side_by_side
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.named import Call, Digital

CHAPTER = 18
_MODEL = GBM(s0=1, r=0.05, sigma=0.2, T=1)
_RARE = (
    "The variance comes from the few pairs that straddle the strike, so the fit is noisy. With the "
    "last increment integrated out, the order of their chance rises towards 1 with the level."
)


def _greek(name: str, usual: Any, targets: Sequence[float], seconds: float) -> Experiment:
    """The experiment for a `name` such as "call_delta", with its usual payoff and tolerances."""
    kind = name.partition("_")[2]

    def run(
        full: bool,
        *,
        model: Model = _MODEL,
        payoff: Any = usual,
        levels: int = 7,
        samples: int = 40_000,
        tolerances: Sequence[float] = targets,
        seed: int = 1,
    ) -> Outcome:
        if full:
            samples, tolerances = (
                25 * samples,
                [*tolerances, *(min(tolerances) / k for k in (2.5, 5))],
            )
        return _measure(model, payoff, kind, levels, samples, tolerances, seed)

    run.__name__, run.__doc__ = name, f"The {kind} of the {type(usual).__name__.lower()}."
    return experiment(seconds, 12 * seconds)(run)


def _measure(
    model: Model,
    payoff: Any,
    kind: str,
    levels: int,
    samples: int,
    tolerances: Sequence[float],
    seed: int,
) -> Outcome:
    jumps = isinstance(payoff, Digital)
    smoothed = 0.5 if jumps else 1.5
    names = ["conditional", "splitting"] if jumps else ["none", "conditional", "splitting"]
    samplers = {name: Greek(model, payoff, kind, smoothing=name) for name in names}
    reports = {
        # Without smoothing, the variance comes from rare paths.
        name: convergence_test(
            s, levels, samples * (5 if name == "none" else 1), seed=seed, warn=False
        )
        for name, s in samplers.items()
    }
    studies = {
        name: cost_study(s, tolerances, coarsest=0, seed=seed + 1) for name, s in samplers.items()
    }
    title, claims = f"{type(payoff).__name__} {kind}", []
    for name, report in reports.items():
        beta, origin = report.rates["beta"], own("(18.5)")
        if name == "none":
            claim = Claim.rate(f"{title}, no smoothing: β", 1, beta, CHAPTER, _RARE, origin=origin)
        else:
            claim = Claim(
                f"{title}, {name}: β", smoothed, *beta, "rate at least", CHAPTER, origin=origin
            )
        claims.append(claim)

    def draw() -> Any:
        figure = draw_side_by_side(reports, studies, [smoothed] if jumps else [1, smoothed], title)
        figure.axes[0].legend(loc="upper right")  # a smoothed digital starts in the lower left
        return figure

    figures = {title.lower().replace(" ", "-"): draw}
    return Outcome(Claims(claims), figures, {"reports": reports, "studies": studies})


call_delta = _greek("call_delta", Call(1), (2e-3, 1e-3, 5e-4), seconds=3)
call_vega = _greek("call_vega", Call(1), (2e-3, 1e-3, 5e-4), seconds=3)
digital_delta = _greek("digital_delta", Digital(1), (2e-2, 1e-2, 5e-3), seconds=2)
digital_vega = _greek("digital_vega", Digital(1), (2e-2, 1e-2, 5e-3), seconds=2)

EXPERIMENTS = (call_delta, call_vega, digital_delta, digital_vega)
