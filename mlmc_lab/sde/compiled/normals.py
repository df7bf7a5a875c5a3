"""The NumPy engine with compiled normal numbers, for a model that is too long to compile."""

import numba
import numpy as np

from mlmc_lab.sde.compiled.disk_cache import machine_code
from mlmc_lab.sde.compiled.generator import LANES, seed_lanes
from mlmc_lab.sde.compiled.kernel import aligned_copy
from mlmc_lab.sde.dynamics.engine import NumpyEngine

_SOURCE = f"""\
from {__package__}.generator import LANES, fill_normal


def kernel(state, out):
    for start in range(0, len(out), LANES):
        fill_normal(state, out[start : start + LANES])
"""


class CompiledNormalsEngine(NumpyEngine):
    """With NumPy's generator, drawing the normals takes as long as all the rest of a step."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        super().__init__(n, rng)
        self._paths, self._state = n, aligned_copy(seed_lanes(rng))

    def normals(self, m: int) -> np.ndarray:
        if numba.config.DISABLE_JIT:
            return super().normals(m)
        arguments = self._state, np.empty(-(-m * self._paths // LANES) * LANES)
        machine_code(_SOURCE, arguments)(*arguments)
        return arguments[1][: m * self._paths].reshape(m, -1)
