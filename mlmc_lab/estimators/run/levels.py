"""What the samples so far say about each level: its variance and cost, and the remaining bias."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.allocation import optimal_samples
from mlmc_lab.estimators.run.goal import MIN_SAMPLES
from mlmc_lab.estimators.run.jump_bias import jump_bias
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling import (
    Tally,
)


class Bias(NamedTuple):
    size: float
    decay: float  # the factor by which it shrinks with each further level
    error: float = 0.0  # the standard error of `size`, unless an established trend confirms it


def remaining_bias(m: np.ndarray, errors: np.ndarray, M: float, alpha: float | None = None) -> Bias:
    """|E[P - P_L]| by equation (5.7), from the means on levels 1 to L and their standard errors."""
    sizes, order, error = safeguards.trend(m, errors, M, alpha)
    # One mean can be small by chance or by symmetry, so the one before it has a say too.
    m_L = max(sizes[-1], sizes[-2] / M**order if len(m) > 1 else 0.0)
    # Means often fall fast at first and settle to order 1, so a higher order is not extrapolated.
    q = M ** (alpha or min(order, 1.0))
    return Bias(float(m_L / (q - 1)), q, float(error / (q - 1)))


@dataclass(frozen=True)
class Levels:
    """What the tallies say of levels 0 to L."""

    samples: np.ndarray  # N_l: drawn already, or the least that a new level needs
    variances: np.ndarray  # V_l, on the cautious side
    costs: np.ndarray  # C_l
    bias: Bias
    spent: float  # on the samples drawn

    @classmethod
    def of(
        cls, tallies: Sequence[Tally], M: float, alpha: float | None, V: np.ndarray | None = None
    ) -> "Levels":
        """`V` is given where the samples are not independent."""
        levels = cls.without_bias(tallies, V)
        m = np.array([tally.correction.mean for tally in tallies])
        errors = np.sqrt(levels.variances / levels.samples)
        bias = remaining_bias(m[1:], errors[1:], M, alpha)
        floor = safeguards.rare_event_bias(tallies, errors[-1])
        floor = floor or (0.0 if alpha else jump_bias(tallies, M))
        bias = bias._replace(size=max(bias.size, floor))
        return replace(levels, bias=bias)

    @classmethod
    def without_bias(cls, tallies: Sequence[Tally], V: np.ndarray | None = None) -> "Levels":
        N = np.array([tally.n for tally in tallies], dtype=float)
        V = safeguards.cautious_variances(tallies) if V is None else V
        spent = [tally.cost for tally in tallies]
        return cls(N, V, spent / N, Bias(0.0, math.inf), sum(spent))

    def deeper(self) -> "Levels":
        """A forecast with one more level."""
        N, V, C, bias = self.samples, self.variances, self.costs, self.bias
        return replace(
            self,
            samples=np.append(N, min(MIN_SAMPLES, N.min())),
            variances=np.append(V, V[-1] * safeguards.variance_decay(V[1:])),
            costs=np.append(C, C[-1] ** 2 / C[-2]),
            bias=Bias(bias.size / bias.decay, bias.decay),
        )

    def samples_for(self, eps: float, bias_share: float) -> np.ndarray:
        """The N_l that keep the variance within what the bias leaves of eps**2."""
        target = min(max((1 - bias_share) * eps * eps, 1e-250), 1e250)  # eps**2 could underflow
        return np.maximum(self.allocate(target), self.samples)

    def allocate(self, target_variance: float) -> np.ndarray:
        return optimal_samples(self.variances, self.costs, target_variance)

    def cost(self, N: np.ndarray) -> float:
        return float(N @ self.costs)

    def variance(self, N: np.ndarray) -> float:
        return float(np.sum(self.variances / N))


def summarise(
    name: str,
    tallies: Sequence[Tally],
    measure: Callable[[Sequence[Tally]], Levels],
    min_levels: float = 2,
) -> Result:
    """The sum of the m_l, with the errors that `measure` finds once it has the `min_levels` levels."""
    tallies = [tally for tally in tallies if tally.n > 0]
    if len(tallies) < min_levels:
        return Result.from_tallies(tallies, method=name)
    levels = measure(tallies)
    error = math.sqrt(levels.variance(levels.samples))
    return Result.from_tallies(tallies, method=name, standard_error=error, bias=levels.bias.size)


def plan_next_round(drawn: Levels, levels: Levels, wanted: np.ndarray) -> Plan | None:
    """The next round on the way to the `wanted` counts on `levels`; None if they are `drawn`."""
    if np.array_equal(wanted, drawn.samples):
        return None
    return Plan(safeguards.next_counts(wanted, levels.samples), levels.cost(wanted))


def cache_last_call(levels: Callable[[Any, Sequence[Tally]], Levels]) -> Callable[..., Levels]:
    """A round's summary and the next plan read the same tallies, which need be measured once."""

    def measure(method: Method, tallies: Sequence[Tally]) -> Levels:
        known, found = vars(method).get("_latest", ([], None))
        if not found or list(map(id, known)) != list(map(id, tallies)):
            vars(method)["_latest"] = list(tallies), (found := levels(method, tallies))
        return found

    return measure
