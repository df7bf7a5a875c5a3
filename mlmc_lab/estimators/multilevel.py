"""Multilevel Monte Carlo: Algorithm 5.1 of the book, as a method for the loop in `loop.py`.

Level l has N_l samples of the correction Y_l, with the mean m_l, the variance V_l and the cost C_l.
The estimate is the sum of the m_l, and its mean square error is bias**2 + sum(V_l / N_l).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab import _checks
from mlmc_lab.estimators import depth, diagnosis, pilot, safeguards
from mlmc_lab.estimators.diagnosis import Finding
from mlmc_lab.estimators.goal import BIAS_SHARE, FEWEST, LARGEST_BIAS_SHARE, Goal
from mlmc_lab.estimators.jump_bias import jump_bias
from mlmc_lab.estimators.loop import refine
from mlmc_lab.estimators.method import Method, Plan
from mlmc_lab.estimators.results import Result
from mlmc_lab.estimators.run import Run
from mlmc_lab.sampling import MAX_COST, LevelCost, Options, Sampler, Tally, hierarchy_of

FINEST = 2**20  # times finer than level 0, unless max_level says otherwise
_INSTALMENT = 1.4  # a budget is spent in rounds, as each adds at most one level


def mlmc(
    sampler: Sampler,
    eps: float | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    budget: float | None = None,
    cost: LevelCost | None = None,
    alpha: float | None = None,
    pilot: int = 1000,
    coarsest: int | None = None,
    min_level: int = 2,
    max_level: int | None = None,
    finest: int | None = None,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by multilevel Monte Carlo, to a root mean square error `eps`.

    Args:
        sampler: a `Problem`, or any function `sampler(level, n, rng) -> (fine, coarse)`.
        eps: the root mean square error to reach.
        seed: one seed gives the same bits whatever the `workers` and the `executor`.
        rtol: the same as a fraction of the value. With `eps` as well, the larger error will do.
            Without it, a value that cannot be told from zero ends the run with a warning.
        budget: in place of `eps`, the cost to spend on the least error that it can buy.
        cost: the cost of one sample as a function of the level; by default the sampler's own,
            or else `2**level`.
        alpha: the weak order per halving of the step, if it is known. By default it is fitted,
            and for safety the bias is extrapolated with an order between 1/2 and 1.
        pilot: the number of samples that the first levels start with.
        coarsest: the level to start from. By default the run skips any coarse levels that are
            unstable or not worth their cost, unless the sampler was given its `steps`.
        min_level: the run goes at least this deep. A bias cannot be extrapolated from below 2.
        max_level: the finest level allowed; by default the one 2**20 times finer than level 0.
        finest: for a fixed set of models, the level that is the truth. Every level up to it is
            used and none beyond, so there is no bias, and all the error goes to the variance.
        max_cost: a run that would cost more is refused with a `CostLimitError`.
        workers: the number of threads; by default one for each core for the package's samplers,
            and one for other functions. With an executor, the number of workers that it has.
        executor: a `concurrent.futures` executor or a Dask client.
        progress: whether to show a progress bar; by default on long interactive runs.

    Raises:
        Interrupted: on Ctrl-C. Like any other exception from a run it carries a `result`, whose
            `resume` method goes on without losing a sample.
    """
    hierarchy = hierarchy_of(sampler, cost)
    if finest is not None and (max_level, min_level, alpha) != (None, 2, None):
        raise ValueError("finest fixes the levels, so it takes no min_level, max_level or alpha")
    max_level = hierarchy.level_finer_by(FINEST) if max_level is None else max_level
    goal = Goal.of(eps, budget, rtol, max_cost, alpha, pilot, min_level, max_level, finest=finest)
    if goal.finest is None:
        method = depth.restarting_if_needed(Multilevel(hierarchy, goal))
    else:
        method = Fixed(depth.deep_enough(hierarchy, goal.finest), goal)
    return refine(Run(method.started_at(coarsest), seed), Options(workers, executor, progress))


def remembered(levels: Callable[[Any, Sequence[Tally]], "Levels"]) -> Callable[..., "Levels"]:
    """A round's summary and the next plan read the same tallies, which need be measured once."""

    def measure(method: Method, tallies: Sequence[Tally]) -> "Levels":
        known, found = vars(method).get("_latest", ([], None))
        if not found or list(map(id, known)) != list(map(id, tallies)):
            vars(method)["_latest"] = list(tallies), (found := levels(method, tallies))
        return found

    return measure


class Multilevel(Method):
    looks_ahead = True

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """A few samples on levels 0, 1 and 2, and from then on what the levels call for."""
        return pilot.plan(self, tallies) or self.plan_from(self.levels(tallies), self.goal)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        return summarise("Multilevel Monte Carlo", tallies, self.levels)

    @remembered
    def levels(self, tallies: Sequence[Tally]) -> "Levels":
        return Levels.of(tallies, self.hierarchy.refinement, self.goal.alpha)

    @staticmethod
    def plan_from(levels: "Levels", goal: Goal) -> Plan | None:
        may_deepen = len(levels.samples) <= goal.max_level
        if goal.eps is None:
            return spend(levels, goal.budget or 0.0, may_deepen)
        return safeguards.in_stages(levels, *wanted_samples(levels, goal.eps, may_deepen))


class Fixed(Method):
    """Levels 0 to `finest`, of which the last is the truth: Theorem 4.2 is all that is needed."""

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if not tallies:
            return pilot.first(self, (self.goal.finest or 0) + 1)
        if more := pilot.plan(self, tallies):
            return more
        levels = Levels.unbiased(tallies)
        if self.goal.eps is None:
            return spend(levels, self.goal.budget or 0.0, may_deepen=False)
        return safeguards.in_stages(levels, levels, levels.samples_for(self.goal.eps, 0.0))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        whole = tallies and all(tally.n for tally in tallies)
        return summarise(
            "Multilevel Monte Carlo", tallies, Levels.unbiased, 1 if whole else math.inf
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        return diagnosis.gap(tallies, self.hierarchy.refinement) + diagnosis.of_samples(tallies)


def wanted_samples(levels: "Levels", eps: float, may_deepen: bool) -> tuple["Levels", np.ndarray]:
    """The levels, and the N_l on them, that should bring the root mean square error to eps."""
    # Step 1: the optimal N_l for a variance of 3/4 eps**2.
    N = levels.samples_for(eps, BIAS_SHARE)
    share = min(levels.bias.size / eps, 1.0) ** 2
    if share <= LARGEST_BIAS_SHARE and np.all(levels.samples == N):
        N[-1] = safeguards.samples_to_trust(levels.bias.error, N[-1], eps)
    # Step 2: draw the missing samples. The bias is judged only once the means are accurate.
    # Step 3: if it is at most eps / 2, nothing more is wanted.
    if np.any(levels.samples < N) or share <= BIAS_SHARE:
        return levels, N
    # Otherwise add a level, unless the miss is so near that more samples are cheaper.
    options = [(levels, levels.samples_for(eps, share))] if share <= LARGEST_BIAS_SHARE else []
    if may_deepen:
        options.append((deeper := levels.deeper(), deeper.samples_for(eps, BIAS_SHARE)))
    return min(options, key=lambda option: option[0].cost(option[1]), default=(levels, N))


def optimal_samples(variances: ArrayLike, costs: ArrayLike, target_variance: float) -> np.ndarray:
    """The cheapest counts N_l for which the sum of V_l / N_l is at most `target_variance`."""
    V, C = np.asarray(variances, dtype=float), np.asarray(costs, dtype=float)
    if V.shape != C.shape or not (np.all(V >= 0) and np.all(C > 0)):
        raise ValueError(f"each level needs a variance >= 0 and a cost > 0, got {V} and {C}")
    mu = np.sum(np.sqrt(V * C)) / _checks.positive("target_variance", target_variance)
    return np.maximum(np.ceil(mu * np.sqrt(V / C)), 1)  # Theorem 4.2


def least_work(V: np.ndarray, errors: np.ndarray, C: np.ndarray) -> tuple[float, float]:
    """Cost times variance with the optimal samples, and its error from the `errors` of the V_l."""
    roots = np.sqrt(V * C)
    relative = np.divide(errors, V, out=np.zeros(len(V)), where=V > 0)
    return float(roots.sum() ** 2), float(roots.sum() * np.linalg.norm(roots * relative))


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
        levels = cls.unbiased(tallies, V)
        m = np.array([tally.correction.mean for tally in tallies])
        errors = np.sqrt(levels.variances / levels.samples)
        bias = remaining_bias(m[1:], errors[1:], M, alpha)
        floor = safeguards.rare_event_bias(tallies, errors[-1])
        floor = floor or (0.0 if alpha else jump_bias(tallies, M))
        bias = bias._replace(size=max(bias.size, floor))
        return replace(levels, bias=bias)

    @classmethod
    def unbiased(cls, tallies: Sequence[Tally], V: np.ndarray | None = None) -> "Levels":
        N = np.array([tally.n for tally in tallies], dtype=float)
        V = safeguards.cautious_variances(tallies) if V is None else V
        spent = [tally.cost for tally in tallies]
        return cls(N, V, spent / N, Bias(0.0, math.inf), sum(spent))

    def deeper(self) -> "Levels":
        """A forecast with one more level."""
        N, V, C, bias = self.samples, self.variances, self.costs, self.bias
        return replace(
            self,
            samples=np.append(N, min(FEWEST, N.min())),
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
    least: float = 2,
) -> Result:
    """The sum of the m_l, with the errors that `measure` finds once it has the `least` levels."""
    tallies = [tally for tally in tallies if tally.n > 0]
    if len(tallies) < least:
        return Result._of(tallies, method=name)
    levels = measure(tallies)
    error = math.sqrt(levels.variance(levels.samples))
    return Result._of(tallies, method=name, standard_error=error, bias=levels.bias.size)


def spend(levels: Levels, budget: float, may_deepen: bool) -> Plan | None:
    """The next instalment of a budget, on these levels or one more, for the least error."""
    instalment, options = min(budget, _INSTALMENT * levels.spent), [levels]
    if may_deepen and (deeper := levels.deeper()).cost(deeper.samples) <= instalment:
        options.append(deeper)
    plans = [(option, _share_out(option, instalment)) for option in options]
    _, N = min(plans, key=lambda plan: plan[0].variance(plan[1]) + plan[0].bias.size ** 2)
    return None if np.array_equal(N, levels.samples) else Plan(N, budget)


def _share_out(levels: Levels, budget: float) -> np.ndarray:
    """Counts in proportion to sqrt(V_l / C_l), except on levels that already have more."""
    shape = np.sqrt(levels.variances / levels.costs)
    free = shape > 0
    while free.any():
        left = budget - levels.cost(np.where(free, 0, levels.samples))
        wanted = shape * left / levels.cost(np.where(free, shape, 0))
        if np.all(wanted[free] >= levels.samples[free]):
            return np.where(free, np.floor(wanted), levels.samples)
        free &= wanted >= levels.samples
    return levels.samples
