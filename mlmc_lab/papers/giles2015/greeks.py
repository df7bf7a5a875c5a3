"""Pathwise sensitivities, with and without smoothing (chapter 18).

Giles (2015) says that the same smoothings work for sensitivities, and gives no rates for them. The
rates here come from the heuristic argument in the chapter.
"""

from collections.abc import Sequence
from typing import Any

import mlmc_lab as ml
from mlmc_lab.applications import Greek
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Experiment, Outcome, experiment
from mlmc_lab.sde.models import Model

CHAPTER = 18
_MODEL = ml.GBM(s0=1, r=0.05, sigma=0.2, T=1)
_RARE = (
    "The variance comes from the few pairs that straddle the strike, so the fit is noisy. With the "
    "last increment integrated out, the order of their chance rises towards 1 with the level."
)


def _greek(name: str, default: Any, targets: Sequence[float], seconds: float) -> Experiment:
    """The experiment for a `name` such as "call_delta", with its default payoff and tolerances."""
    kind = name.partition("_")[2]

    def run(
        full: bool,
        *,
        model: Model = _MODEL,
        payoff: Any = default,
        levels: int = 7,
        samples: int = 40_000,
        tolerances: Sequence[float] = targets,
        seed: int = 1,
    ) -> Outcome:
        if full:
            samples *= 25
            tolerances = [*tolerances, min(tolerances) / 2.5, min(tolerances) / 5]
        return _measure(model, payoff, kind, levels, samples, tolerances, seed)

    run.__name__, run.__doc__ = name, f"The {kind} of the {type(default).__name__.lower()}."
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
    digital = isinstance(payoff, ml.Digital)
    smoothed = 0.5 if digital else 1.5
    names = ["conditional", "splitting"] if digital else ["none", "conditional", "splitting"]
    samplers = {name: Greek(model, payoff, kind, smoothing=name) for name in names}
    reports = {
        # Without smoothing, the variance comes from rare paths.
        name: ml.convergence_test(
            s, levels, samples * (5 if name == "none" else 1), seed=seed, warn=False
        )
        for name, s in samplers.items()
    }
    studies = {
        name: ml.cost_study(s, tolerances, coarsest=0, seed=seed + 1)
        for name, s in samplers.items()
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
        # "none" comes last, so that the others have the same colours for both payoffs.
        shown = dict(sorted(reports.items(), key=lambda item: item[0] == "none"))
        betas = [smoothed] if digital else [1, smoothed]
        return ml.plot(shown, studies, panels=["variances", "cost"], beta=betas, title=title)

    figures = {title.lower().replace(" ", "-"): draw}
    return Outcome(Claims(claims), figures, {"reports": reports, "studies": studies})


call_delta = _greek("call_delta", ml.Call(1), (2e-3, 1e-3, 5e-4), seconds=3)
call_vega = _greek("call_vega", ml.Call(1), (2e-3, 1e-3, 5e-4), seconds=3)
digital_delta = _greek("digital_delta", ml.Digital(1), (2e-2, 1e-2, 5e-3), seconds=2)
digital_vega = _greek("digital_vega", ml.Digital(1), (2e-2, 1e-2, 5e-3), seconds=2)
