"""Kernels for quasi-Monte Carlo. `payoffs` takes two engines: the path's, and the rule's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.estimators.quasi.points import ShiftedPoints
from mlmc_lab.sampling.moments import ShiftTally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.compiled.generator import LANES
from mlmc_lab.sde.compiled.kernel import Kernel, aligned
from mlmc_lab.sde.compiled.qmc_points import Bridge, QmcPoints
from mlmc_lab.sde.compiled.tracer import Tracer
from mlmc_lab.sde.constructions import splits

_Payoffs = Callable[..., tuple[list[Value], list[Value]]]


class _Reader:
    """An engine whose normals and exponentials come from these calls."""

    def __init__(self, tracer: Tracer, normal: str, exponential: str = "") -> None:
        self.repeat, self.scan = tracer.repeat, tracer.scan
        self.normal = lambda: tracer.draw(normal)
        self.exponential = lambda: tracer.draw(exponential or normal)


class GivenKernel(Kernel):
    """It reads its draws from an array: the path's above a split, and the rule's below."""

    def __init__(self, payoffs: _Payoffs, outputs: int) -> None:
        def traced(tracer: Tracer) -> Any:
            calls = (f"fill_from_rows(state[{k}:], {{row}}, given, start, n)" for k in (0, 3))
            return payoffs(*(_Reader(tracer, call) for call in calls))

        super().__init__(traced, outputs, "state, given")

    def payoffs(self, draws: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
        """For `draws` with a column for each path."""
        rows, n = draws.shape
        cursors = np.array([0, 0, split, split, split, rows], dtype=np.int64)
        samples = np.empty((self._outputs, 2, n))
        self._launch(n, samples, cursors, draws.ravel())
        return samples[:, 0], samples[:, 1]


class FusedKernel(Kernel):
    """It makes its own points. The bridge builds the first `steps` of m Brownian motions."""

    def __init__(self, payoffs: _Payoffs, outputs: int, split: int, m: int, steps: int) -> None:
        def traced(tracer: Tracer) -> Any:
            path = _Reader(tracer, "fill_increment(points, bridge, start, {row})")
            others = (f"fill_other(points, {k}, start, {{row}})" for k in (0, 1))
            return payoffs(path, _Reader(tracer, *others))

        super().__init__(traced, outputs, "points, bridge")
        self._split, self._pile = split, (m, steps.bit_length() + 1, LANES)
        rounds = [[s, along, spread] for s, _, _, along, spread in splits(steps)]
        s, along, spread = np.hstack([np.empty((3, 0)), *rounds])
        order = np.argsort(s, kind="stable")  # of those that start together, the longest is first
        before = np.searchsorted(s[order], np.arange(steps + 1))
        self._splits = before, order + 1, along[order], spread[order]

    def shift_tallies(self, sequence: ShiftedPoints, first: int, n: int) -> list[ShiftTally]:
        """For each output, the tally of n samples from number `first` on."""
        R = sequence.shifts.shape[1]
        basis, read = sequence.basis((first + n) // R), np.zeros(2, np.int64)
        fields = first, basis, sequence.shifts, sequence.carries, self._split, read
        waiting = aligned(np.empty(self._pile).ravel()).reshape(self._pile)
        bridge = Bridge(*self._splits, waiting, np.zeros(len(waiting), np.int64))
        samples = np.empty((self._outputs, 2, n))
        tallies = self._launch(n, samples, QmcPoints(*fields, aligned(np.empty(2 * LANES))), bridge)
        with np.errstate(all="ignore"):  # the workers report samples that are not finite
            corrections = (samples[:, 0] - samples[:, 1]).reshape(self._outputs, -1, R)
            return list(map(ShiftTally.of, tallies, corrections.swapaxes(1, 2)))
