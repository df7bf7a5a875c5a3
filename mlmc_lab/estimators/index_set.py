"""For `mimc`: the bias outside a set of indices, and which index to add next."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from statistics import fmean

import numpy as np

from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MIN_SAMPLES
from mlmc_lab.estimators.run.levels import Bias, LevelEstimates
from mlmc_lab.estimators.safeguards import blend, cautious_variances, variance_decay
from mlmc_lab.sampling import Tally
from mlmc_lab.sampling.multi_index_levels import Index

_MAX_UNREACHABLE_RATIO = 4  # stop if the bias beyond max_level is this many times the rest


def first_indices(directions: int) -> tuple[Index, ...]:
    """The smallest set to extrapolate from: all levels up to 1, and level 2 along each axis."""
    cube = sorted(product((0, 1), repeat=directions), key=sum)
    return (*cube, *(_moved(cube[0], k, 2) for k in range(directions)))


def axis(known: dict, k: int) -> list[Index]:
    """The indices that are refined in direction k alone, from the origin outwards."""
    return sorted(index for index in known if sum(index) == index[k])


@dataclass(frozen=True)
class Extrapolation:
    """A quantity that is known on a set of indices, and falls geometrically beyond it."""

    known: dict[Index, float]
    decays: tuple[float, ...]  # the factor by which it falls with a step in each direction

    def __call__(self, index: Index) -> float:
        if index in self.known:
            return self.known[index]
        steps = list(_steps_back(index))
        near = [(k, before) for k, before in steps if before in self.known] or steps[:1]
        return fmean(self(before) / self.decays[k] for k, before in near)

    def including(self, indices: list[Index]) -> "Extrapolation":
        return replace(self, known=self.known | {index: self(index) for index in indices})

    def margin(self) -> list[Index]:
        """The indices just outside the set."""
        steps = (_moved(a, k, 1) for a in self.known for k, level in enumerate(a) if level)
        return [index for index in dict.fromkeys(steps) if index not in self.known]

    def outside(self) -> float:
        """The sum over all the indices that are not in the set.

        Walk to such an index from the unit cube, along the last direction first. Those whose walk
        leaves the set at the same step form a cone, over which the sum is a geometric series.
        """
        total = 0.0
        for index in self.known:
            series = 1.0
            for k, (level, q) in enumerate(zip(index, self.decays, strict=True)):
                series *= q / (q - 1) if level else 1.0
                if level and (tip := _moved(index, k, 1)) not in self.known:
                    total += series * self(tip)
                if level > 1:
                    break
        return total


@dataclass(frozen=True)
class IndexSet(LevelEstimates):
    """The estimates for each index, as for levels, and a rule for adding indices."""

    sizes: Extrapolation  # the absolute values of the means
    variance_trend: Extrapolation
    axes: tuple[Bias, ...]  # the bias that `mlmc` would estimate along each direction alone
    cost_of: Callable[[Index], float]
    eps: float
    max_level: int

    @classmethod
    def measured(
        cls,
        tallies: dict[Index, Tally],
        cost_of: Callable[[Index], float],
        eps: float,
        max_level: int,
    ) -> "IndexSet":
        lines = [axis(tallies, k) for k in range(len(next(iter(tallies))))]
        alone = [LevelEstimates.of([tallies[index] for index in line], 2, None) for line in lines]
        variance_decays = tuple(1 / variance_decay(levels.variances[1:]) for levels in alone)
        variance_trend = _cautious_variances(tallies, variance_decays)
        decays = tuple(levels.bias.decay for levels in alone)
        sizes = Extrapolation(_sizes(tallies, variance_trend.known, decays), decays)
        for line, levels in zip(lines, alone, strict=True):  # so an axis has the bias of `mlmc`
            sizes.known[line[-1]] = levels.bias.size * (levels.bias.decay - 1)
        return cls(
            np.array([tally.n for tally in tallies.values()], dtype=float),
            np.array(list(variance_trend.known.values())),
            np.array([cost_of(index) for index in tallies]),
            Bias(sizes.outside(), min(decays)),
            sum(tally.cost for tally in tallies.values()),
            sizes,
            variance_trend,
            tuple(levels.bias for levels in alone),
            cost_of,
            max(eps, 1e-120),  # its square must not underflow
            max_level,
        )

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(self.sizes.known)

    def with_extra_level(self) -> "IndexSet":
        """The estimates with the best new indices added, until the predicted bias has halved."""
        return self._grown

    @cached_property
    def _grown(self) -> "IndexSet":
        sizes, goal = self.sizes, max(math.sqrt(BIAS_FRACTION) * self.eps, self.bias.size / 2)
        while sizes.outside() > goal and (best_new_index := self.best_new_index(sizes)):
            # Every index below the new one must be in the set, or the sum would not telescope.
            below = product(*(range(level + 1) for level in best_new_index))
            sizes = sizes.including([index for index in below if index not in sizes.known])
        new = list(sizes.known)[len(self.samples) :]
        return replace(
            self,
            samples=np.append(self.samples, [min(MIN_SAMPLES, self.samples.min())] * len(new)),
            variances=np.append(self.variances, [self.variance_trend(index) for index in new]),
            costs=np.append(self.costs, [self.cost_of(index) for index in new]),
            bias=self.bias._replace(size=sizes.outside()),
            sizes=sizes,
        )

    def best_new_index(self, sizes: Extrapolation) -> Index | None:
        """The index that removes most bias for the work it adds, if one is worth adding."""
        margin = {index: sizes(index) for index in sizes.margin()}
        allowed = [index for index in margin if sum(index) <= self.max_level]
        within = sum(margin[index] for index in allowed)
        if _MAX_UNREACHABLE_RATIO * within <= sum(margin.values()) - within:
            return None
        mu = np.sum(np.sqrt(self.variances * self.costs)) / (
            (1 - BIAS_FRACTION) * self.eps * self.eps
        )

        def profit(index: Index) -> float:
            # On a very fine index, MIN_SAMPLES is more than the optimal number of samples.
            cost = self.cost_of(index)
            return margin[index] / max(
                mu * math.sqrt(self.variance_trend(index) * cost), MIN_SAMPLES * cost
            )

        return max(allowed, key=profit)


def _sizes(
    tallies: dict[Index, Tally], variances: dict[Index, float], decays: tuple[float, ...]
) -> dict[Index, float]:
    """The absolute value of each mean, blended with its prediction from the indices before it.

    On the edge of the set the noise is larger than the means. Summed over the many indices there,
    it would look like a bias that no growth of the set can remove.
    """
    means: dict[Index, float] = {}
    noises: dict[Index, float] = {}
    sizes = {}
    for index, tally in tallies.items():
        mean, noise, predicted = tally.correction.mean, variances[index] / tally.n, 0.0
        if steps := list(_steps_back(index)):
            predicted = fmean(means[before] / decays[k] for k, before in steps)
            prior = fmean(noises[before] / decays[k] ** 2 for k, before in steps)
            mean, noise = blend(predicted, prior, mean, math.sqrt(noise))
        means[index], noises[index] = mean, noise
        sizes[index] = max(abs(mean), abs(predicted))  # one mean can be small by chance
    return sizes


def _cautious_variances(tallies: dict[Index, Tally], decays: tuple[float, ...]) -> Extrapolation:
    """`safeguards.cautious_variances`, with the trend taken from the neighbouring indices."""
    variances, origin = Extrapolation({}, decays), next(iter(tallies.values()))
    for index, tally in tallies.items():
        trend = variances(index) if max(index) > 2 else 0.0
        variances.known[index] = max(float(cautious_variances([origin, tally])[1]), trend / 2)
    return variances


def _steps_back(index: Index) -> Iterator[tuple[int, Index]]:
    """Each direction, with the index one step back. Level 0 is no difference, so it is left out."""
    return ((k, _moved(index, k, -1)) for k, level in enumerate(index) if level > 1)


def _moved(index: Index, k: int, by: int) -> Index:
    return (*index[:k], index[k] + by, *index[k + 1 :])
