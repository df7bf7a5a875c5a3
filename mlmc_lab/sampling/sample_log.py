"""The samples of one run: their tallies, drawing more, and detecting a changed sampler."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from mlmc_lab.sampling.contract import check_independent_batches
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.hierarchy import Batch, Hierarchy
from mlmc_lab.sampling.moments import Tally
from mlmc_lab.sampling.progress import Progress
from mlmc_lab.sampling.workers import Workers

_CHECKED_LEVELS = 3  # `resume` checks a batch on this many coarse levels, and on the finest


class SamplerIdentity(NamedTuple):
    """Plain data from which a saved run can recognise its sampler."""

    kind: type[Hierarchy]
    settings: dict[str, Any]  # the fields of the hierarchy that are not functions
    costs: dict[Any, float]  # of the levels drawn, if a cost function was given
    check_batches: dict[int, tuple[Batch, Tally]]
    fingerprints: dict[str, str]


@dataclass
class SampleLog:
    tallies: list[Tally] = field(default_factory=list)
    check_batches: dict[int, tuple[Batch, Tally]] = field(default_factory=dict)  # see `resume`
    unmerged: dict[Batch, Tally] = field(default_factory=dict)  # drawn, but not yet in `tallies`
    latest: dict[int, Tally] = field(default_factory=dict)  # the last batch of each level
    fingerprints: dict[str, str] = field(default_factory=dict)  # of the problem that was sampled

    def copy(self) -> "SampleLog":
        return SampleLog(*(part.copy() for part in vars(self).values()))

    def identity(self, hierarchy: Hierarchy) -> SamplerIdentity:
        settings = {field.name: getattr(hierarchy, field.name) for field in fields(hierarchy)[2:]}
        drawn = [l for l, tally in enumerate(self.tallies) if tally.n and hierarchy.given_cost]
        costs = {hierarchy.label(level): hierarchy.cost(level) for level in drawn}
        return SamplerIdentity(
            type(hierarchy), settings, costs, dict(self.check_batches), self.fingerprints
        )

    def with_tallies(self, tallies: Sequence[Tally]) -> "SampleLog":
        """A log with these tallies. If there are none, all the old batches are forgotten."""
        return (
            replace(self, tallies=list(tallies))
            if tallies
            else SampleLog(fingerprints=self.fingerprints)
        )

    def fill(
        self,
        hierarchy: Hierarchy,
        seed: int,
        samples: Sequence[float],
        predicted_cost: float,
        workers: Workers,
        bar: Progress,
    ) -> None:
        """Bring level l up to `samples[l]` samples. `predicted_cost` is for the progress bar."""
        self.tallies += [Tally()] * (len(samples) - len(self.tallies))
        requests = [
            Batch(seed, level, tally.batches, tally.n, int(N) - tally.n)
            for level, (tally, N) in enumerate(zip(self.tallies, samples, strict=False))
            if tally.n < N
        ]
        spent = sum(tally.cost for tally in self.tallies)
        total = max(predicted_cost, spent + sum(r.n * hierarchy.cost(r.level) for r in requests))
        with closing(workers.tallies(hierarchy, requests, self.unmerged)) as drawn:
            for batch, tally in drawn:
                self._record(hierarchy, batch, tally)
                bar.update(spent := spent + tally.cost, total)

    def _record(self, hierarchy: Hierarchy, batch: Batch, tally: Tally) -> None:
        level = batch.level
        known = next((t for t in self.tallies if t.n), tally)
        if len(known.outputs) != len(tally.outputs):
            raise SamplerError(
                f"On level {level} the sampler returned {len(tally.outputs)} outputs for each "
                f"sample, after {len(known.outputs)} before. It must return payoffs, not paths."
            )
        if level in self.latest:
            for before, now in zip(self.latest[level].outputs, tally.outputs, strict=True):
                check_independent_batches(hierarchy.label(level), before, now)
        # Another sampler could give the same batch of zeros, so we prefer a batch that varies.
        first = self.tallies[level].n == 0 or self.tallies[level].fine.m2 == 0 < tally.fine.m2
        if first and (level in self.check_batches or level > max(self.check_batches, default=-1)):
            if level not in self.check_batches and len(self.check_batches) > _CHECKED_LEVELS:
                self.check_batches.popitem()
            self.check_batches[level] = batch, tally
        self.latest[level] = tally
        self.tallies[level] += tally

    def check_unchanged(self, hierarchy: Hierarchy, workers: Workers) -> float:
        """Raise if the fingerprints or a few old batches differ. Return the cost of the batches."""
        for name, fingerprint in self.fingerprints.items():
            if hierarchy.fingerprints.get(name, fingerprint) != fingerprint:
                raise _changed_error(f"{name} is not what it was")

        def redraw(batch: Batch) -> Tally:
            return sum((tally for _, tally in workers.tallies(hierarchy, [batch], {})), Tally())

        for batch, before in self.check_batches.values():
            if _same(now := redraw(batch), before):
                continue
            # A sampler with its own generator never repeats a batch, so we compare distributions.
            if _same(redraw(batch), now) or any(
                map(_differ_significantly, now.outputs, before.outputs)
            ):
                old, new = (
                    ", ".join(f"{t.correction.mean:.6g}" for t in x.outputs) for x in (before, now)
                )
                level = hierarchy.label(batch.level)
                raise _changed_error(
                    f"a batch on level {level} had the mean {old}, and now has {new}"
                )
        return sum(tally.cost for _, tally in self.check_batches.values())


def _changed_error(how: str) -> SamplerError:
    return SamplerError(
        f"The sampler has changed since this run: {how}. Does it read a variable that has been "
        "reassigned, as in a loop? Resuming would mix two problems. Restore the variable, or "
        "start a new run."
    )


def _same(a: Tally, b: Tally) -> bool:
    return len(a.outputs) == len(b.outputs) and all(map(_same_output, a.outputs, b.outputs))


def _same_output(a: Tally, b: Tally) -> bool:
    """Whether two batches agree up to rounding, which may differ on another processor."""
    x, y = a.correction, b.correction
    rounding = 1e-9 * math.sqrt(max(x.variance, a.fine.variance)) + 1e-13 * abs(
        a.fine.mean or x.mean
    )
    return max(abs(x.mean - y.mean), abs(x.variance**0.5 - y.variance**0.5)) <= rounding


def _differ_significantly(a: Tally, b: Tally) -> bool:
    """Whether two batches differ in mean or variance by over six standard errors."""
    x, y = a.correction, b.correction
    if x.m2 == 0 or y.m2 == 0:  # one may have missed a rare event
        return False
    means = abs(x.mean - y.mean) > 6 * math.sqrt(2 * max(x.variance, y.variance) / x.n)
    return means or abs(x.variance - y.variance) > 8 * max(x.variance_error, y.variance_error)
