"""Estimates of each level's variance and cost, and of the remaining bias, from the tallies.

The notation is that of chapter 5. Level l has N_l samples, whose mean is m_l and whose variance is
V_l. One sample costs C_l. L is the finest level, and M is the refinement factor.
"""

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
from mlmc_lab.sampling import Tally


class Bias(NamedTuple):
    size: float  # |E[P - P_L]|
    decay: float  # the factor by which it shrinks with each further level
    error: float = 0.0  # the standard error of `size`, or 0 if the means follow a clear trend


def remaining_bias(m: np.ndarray, errors: np.ndarray, M: float, alpha: float | None = None) -> Bias:
    """|E[P - P_L]| by equation (5.8), from the means on levels 1 to L and their standard errors."""
    sizes, order, error = safeguards.fit_trend(m, errors, M, alpha)
    # The last mean can be small by chance, so we also predict it from the mean before it.
    m_L = max(sizes[-1], sizes[-2] / M**order if len(m) > 1 else 0.0)
    # Means often fall fast at first and then with order 1, so a fitted order is capped at 1.
    q = M ** (alpha or min(order, 1.0))
    return Bias(float(m_L / (q - 1)), q, float(error / (q - 1)))


@dataclass(frozen=True)
class LevelEstimates:
    """The estimates for levels 0 to L, from which the next round is planned."""

    samples: np.ndarray  # N_l: the samples drawn so far, or the first samples of a new level
    variances: np.ndarray  # V_l, raised a little by `safeguards.cautious_variances`
    costs: np.ndarray  # C_l
    bias: Bias
    spent: float  # the cost of the samples drawn so far

    @classmethod
    def of(
        cls, tallies: Sequence[Tally], M: float, alpha: float | None, V: np.ndarray | None = None
    ) -> "LevelEstimates":
        """The estimates from these tallies. Quasi-Monte Carlo gives its own variances `V`."""
        levels = cls.without_bias(tallies, V)
        m = np.array([tally.correction.mean for tally in tallies])
        errors = np.sqrt(levels.variances / levels.samples)
        bias = remaining_bias(m[1:], errors[1:], M, alpha)
        # Rare events and rare jumps can have a larger bias than their means show.
        floor = safeguards.rare_event_bias(tallies, errors[-1])
        floor = floor or (0.0 if alpha else jump_bias(tallies, M))
        bias = bias._replace(size=max(bias.size, floor))
        return replace(levels, bias=bias)

    @classmethod
    def without_bias(
        cls, tallies: Sequence[Tally], V: np.ndarray | None = None
    ) -> "LevelEstimates":
        """The same estimates with a bias of 0, for when level L is exact."""
        N = np.array([tally.n for tally in tallies], dtype=float)
        V = safeguards.cautious_variances(tallies) if V is None else V
        spent = [tally.cost for tally in tallies]
        return cls(N, V, spent / N, Bias(0.0, math.inf), sum(spent))

    def with_extra_level(self) -> "LevelEstimates":
        """The estimates with a level L + 1, whose variance, cost and bias are extrapolated."""
        N, V, C, bias = self.samples, self.variances, self.costs, self.bias
        return replace(
            self,
            samples=np.append(N, min(MIN_SAMPLES, N.min())),
            variances=np.append(V, V[-1] * safeguards.variance_decay(V[1:])),
            costs=np.append(C, C[-1] ** 2 / C[-2]),
            bias=Bias(bias.size / bias.decay, bias.decay),
        )

    def samples_for(self, eps: float, bias_fraction: float) -> np.ndarray:
        """The N_l for a variance of (1 - bias_fraction) * eps**2, and at least those drawn."""
        target = min(max((1 - bias_fraction) * eps * eps, 1e-250), 1e250)  # eps**2 could underflow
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
    measure: Callable[[Sequence[Tally]], LevelEstimates],
    min_levels: float = 2,
) -> Result:
    """A result that sums the m_l. With fewer than `min_levels` levels, its errors are infinite."""
    tallies = [tally for tally in tallies if tally.n > 0]
    if len(tallies) < min_levels:
        return Result.from_tallies(tallies, method=name)
    levels = measure(tallies)
    error = math.sqrt(levels.variance(levels.samples))
    return Result.from_tallies(tallies, method=name, standard_error=error, bias=levels.bias.size)


def plan_next_round(
    drawn: LevelEstimates, levels: LevelEstimates, wanted: np.ndarray
) -> Plan | None:
    """A round that moves `levels` towards the `wanted` N_l, or None if those are all drawn."""
    if np.array_equal(wanted, drawn.samples):
        return None
    return Plan(safeguards.next_counts(wanted, levels.samples), levels.cost(wanted))


def cache_last_call(
    levels: Callable[[Any, Sequence[Tally]], LevelEstimates],
) -> Callable[..., LevelEstimates]:
    """Cache the last estimates. A round's summary and the next plan both need the same ones."""

    def measure(method: Method, tallies: Sequence[Tally]) -> LevelEstimates:
        known, found = vars(method).get("_latest", ([], None))
        if not found or list(map(id, known)) != list(map(id, tallies)):
            vars(method)["_latest"] = list(tallies), (found := levels(method, tallies))
        return found

    return measure
