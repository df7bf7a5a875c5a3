"""Kernels for quasi-Monte Carlo.

Here `payoffs` takes two engines. The first draws the Brownian increments, and the second draws any
numbers that the payoff needs, such as those for a minimum between two grid points.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.estimators.quasi.points import ShiftedPoints
from mlmc_lab.sampling.moments import ShiftTally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.compiled.generator import LANES
from mlmc_lab.sde.compiled.kernel import Kernel, aligned_copy
from mlmc_lab.sde.compiled.qmc_points import Bridge, QmcPoints
from mlmc_lab.sde.compiled.tracer import Tracer
from mlmc_lab.sde.constructions import bridge_rounds

_Payoffs = Callable[..., tuple[list[Value], list[Value]]]


class _DrawingEngine:
    """An engine that draws by adding a call to the kernel. It is given the text of each call."""

    def __init__(self, tracer: Tracer, normal: str, exponential: str = "") -> None:
        self.repeat, self.scan = tracer.repeat, tracer.scan
        self.normal = lambda: tracer.draw(normal)
        self.exponential = lambda: tracer.draw(exponential or normal)


class GivenDrawsKernel(Kernel):
    """A kernel that reads its normal and exponential numbers from an array."""

    def __init__(self, payoffs: _Payoffs, outputs: int) -> None:
        def traced(tracer: Tracer) -> Any:
            calls = (f"fill_from_rows(state[{k}:], {{row}}, given, start, n)" for k in (0, 3))
            return payoffs(*(_DrawingEngine(tracer, call) for call in calls))

        super().__init__(traced, outputs, "state, given")

    def payoffs(self, draws: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the fine and the coarse payoffs, with a row for each output.

        `draws` has a column for each path. Its first `split` rows are for the Brownian increments.
        """
        rows, n = draws.shape
        cursors = np.array([0, 0, split, split, split, rows], dtype=np.int64)
        samples = np.empty((self._outputs, 2, n))
        self._launch(n, samples, cursors, draws.ravel())
        return samples[:, 0], samples[:, 1]


class FusedKernel(Kernel):
    """A kernel that also generates the quasi-random points, so that they are never stored.

    The first `split` coordinates give the increments of m Brownian motions. The first `steps`
    increments of each motion are built by a Brownian bridge.
    """

    def __init__(self, payoffs: _Payoffs, outputs: int, split: int, m: int, steps: int) -> None:
        def traced(tracer: Tracer) -> Any:
            path = _DrawingEngine(tracer, "fill_increment(points, bridge, start, {row})")
            others = (f"fill_payoff_draw(points, {k}, start, {{row}})" for k in (0, 1))
            return payoffs(path, _DrawingEngine(tracer, *others))

        super().__init__(traced, outputs, "points, bridge")
        self._split, self._pending_shape = split, (m, steps.bit_length() + 1, LANES)
        rounds = [[s, along, spread] for s, _, _, along, spread in bridge_rounds(steps)]
        s, along, spread = np.hstack([np.empty((3, 0)), *rounds])
        order = np.argsort(s, kind="stable")  # by start time, and then the longest interval first
        first_split = np.searchsorted(s[order], np.arange(steps + 1))
        self._splits = first_split, order + 1, along[order], spread[order]

    def shift_tallies(self, sequence: ShiftedPoints, first: int, n: int) -> list[ShiftTally]:
        """Return a tally for each output, of the n samples that start at number `first`."""
        R = sequence.shifts.shape[1]
        basis, counters = sequence.basis((first + n) // R), np.zeros(2, np.int64)
        fields = first, basis, sequence.shifts, sequence.carries, self._split, counters
        pending = aligned_copy(np.empty(self._pending_shape).ravel()).reshape(self._pending_shape)
        bridge = Bridge(*self._splits, pending, np.zeros(len(pending), np.int64))
        samples = np.empty((self._outputs, 2, n))
        tallies = self._launch(
            n, samples, QmcPoints(*fields, aligned_copy(np.empty(2 * LANES))), bridge
        )
        with np.errstate(all="ignore"):  # the workers report samples that are not finite
            corrections = (samples[:, 0] - samples[:, 1]).reshape(self._outputs, -1, R)
            return list(map(ShiftTally.of, tallies, corrections.swapaxes(1, 2)))
