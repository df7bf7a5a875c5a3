"""A kernel that reads its draws from an array, for quasi-Monte Carlo."""

from collections.abc import Callable

import numpy as np

from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.compiled.kernel import Kernel
from mlmc_lab.sde.compiled.tracer import Tracer


class GivenKernel(Kernel):
    """`payoffs` takes two engines. The first reads the rows above a split, and the second below."""

    def __init__(
        self, payoffs: Callable[..., tuple[list[Value], list[Value]]], outputs: int
    ) -> None:
        super().__init__(lambda tracer: payoffs(_Reader(tracer, 0), _Reader(tracer, 1)), outputs)

    def payoffs(self, draws: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
        """For `draws` with a column for each path."""
        rows, n = draws.shape
        cursors = np.array([0, 0, split, split, split, rows], dtype=np.int64)
        samples = np.empty((self._outputs, 2, n))
        self._launch(n, cursors, draws.ravel(), samples)
        return samples[:, 0], samples[:, 1]


class _Reader:
    def __init__(self, tracer: Tracer, cursor: int) -> None:
        self.repeat, self.scan = tracer.repeat, tracer.scan
        self.normal = self.exponential = lambda: tracer._draw(
            f"fill_from_rows(state[{3 * cursor}:], {{row}}, tables, start, n)"
        )
