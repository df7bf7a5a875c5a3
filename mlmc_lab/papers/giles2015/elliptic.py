"""The antithetic Karhunen-Loève tail in a random PDE (chapter 17).

Giles (2015) reports "no major benefit", and gives neither a number nor the problem. We read it as
a saving of at most a factor of 2, and try an averaged quantity and a pointwise one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from mlmc_lab.applications import EllipticPDE
from mlmc_lab.papers.claims import Claim, Claims, own, source
from mlmc_lab.papers.experiments import Experiment, Outcome
from mlmc_lab.papers.giles2015.predicted_costs import antithetic_saving, compare_couplings

CHAPTER = 17
MAJOR_SAVING = 2
TOLERANCES = (2e-2, 1e-2, 5e-3, 2e-3, 1e-3)
_SLIDE = source("Giles (2015), slide 'Antithetic sampling', as we read it")
_POINTWISE = (
    'The bound is our reading of "no major benefit", and the talk does not say what it computed. '
    "A value at a point feels the tail to first order, which the twin cancels."
)
_NOISY = "The corrections have heavy tails, and the error bar is too wide to decide."
_CROSSOVER = (
    "The part of the variance that falls like h² is the largest only on the finest levels. On the "
    "others, parts that fall like h³ still steepen the fit."
)


def _run(
    problem: EllipticPDE, levels: int, samples: int, tolerances: Sequence[float], seed: int
) -> Outcome:
    samplers = {"plain": problem, "antithetic": replace(problem, antithetic=True)}
    outcome = compare_couplings(
        samplers, levels, samples, tolerances, seed,
        standard_cost=problem.standard_cost,
        figure=f"random-pde-{problem.quantity}",
        title=f"Random PDE, {problem.quantity}",
        warn=True,
    )  # fmt: skip
    reports = outcome.data["reports"]
    name, is_flux = f"PDE {problem.quantity}", problem.quantity == "flux"
    statement, note = f"{name}: the twin's saving over plain MLMC", "" if is_flux else _POINTWISE
    gain = antithetic_saving(outcome)
    claims = [Claim(statement, MAJOR_SAVING, *gain, "at most", CHAPTER, note, origin=_SLIDE)]
    origin, note = own("(17.8)" if is_flux else "chapter 17"), _CROSSOVER if is_flux else _NOISY
    claims += [
        Claim.rate(f"{name}, {key}: β", beta, report.rates["beta"], CHAPTER, note, origin=origin)
        for (key, report), beta in zip(reports.items(), (2 if is_flux else 1, 2), strict=True)
    ]
    if is_flux:
        mean = -(problem.sigma**2) / (2 * math.pi**2 * problem.standard_cost(levels))
        ours = reports["antithetic"].means[-1], reports["antithetic"].mean_errors[-1]
        claims.append(
            Claim(f"{name}: last level mean", mean, *ours, "value", CHAPTER, origin=origin)
        )
    return replace(outcome, claims=Claims(claims))


def _experiment(quantity: str, seconds: float, full_seconds: float) -> Experiment:
    def run(
        full: bool,
        *,
        sigma: float = 2,
        levels: int = 7,
        samples: int = 10_000,
        tolerances: Sequence[float] = TOLERANCES,
        seed: int = 1,
    ) -> Outcome:
        """Compare the plain and the antithetic coupling."""
        problem = EllipticPDE(sigma, quantity)
        return _run(problem, levels, samples * (20 if full else 1), tolerances, seed)

    run.__name__ = quantity  # the cache and the error messages use it
    return Experiment(run, seconds, full_seconds)


#: The flow through the rock, which depends on an average of the field.
flux = _experiment("flux", seconds=2, full_seconds=30)
#: The pressure gradient at the centre, which depends on the field at that point.
gradient = _experiment("gradient", seconds=3, full_seconds=50)
