"""Traces one level of a sampler, writes the source of its kernel, and runs that kernel."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from mlmc_lab.sampling.moments import Moments, Tally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.compiled.collect import COARSE, CORRECTION, FINE, RESULT_ROWS, SUMS_PER_OUTPUT
from mlmc_lab.sde.compiled.disk_cache import machine_code
from mlmc_lab.sde.compiled.generator import LANES, seed_lanes
from mlmc_lab.sde.compiled.tracer import Tracer

_TEMPLATE = """\
{imports}

{passes}


def kernel(n, numbers, counts, tables, work, sums, samples, {randomness}):
    for start in range(0, n, LANES):
        {block}
        {collect}
"""
_IMPORTED_NAMES = {
    "collect": "any_positive collect",
    "generator": "LANES fill_exponential fill_from_rows fill_from_table fill_normal",
    "lanes": "compile_pass",
    "lookup": "look_up",
    "qmc_points": "fill_increment fill_payoff_draw",
    "special": "fill_erf",
}
_IMPORTS = "\n".join(
    f"from {__package__}.{file} import {', '.join(names.split())}"
    for file, names in _IMPORTED_NAMES.items()
)
_COLLECT_ONE = "collect(work, start, n, sums, samples)"
_COLLECT_EACH = """for k in range({0}):
            collect(work[{1} * k * LANES :], start, n, sums[{2} * k :], samples[2 * k * n :])"""
_CACHE_LINE = 64  # bytes


class Kernel:
    """One level of one sampler, compiled. A call changes nothing in it, so threads can share it.

    Args:
        payoffs: Takes an engine, and returns the lists of fine and coarse payoffs.
        outputs: The length of each list.
        randomness: The source text of the kernel's last parameters, from which it draws numbers.
        max_operations: Tracing stops with an error after this many operations.
    """

    def __init__(
        self,
        payoffs: Callable[[Tracer], tuple[list[Value], list[Value]]],
        outputs: int,
        randomness: str = "state",
        max_operations: float = math.inf,
    ) -> None:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        tracer = Tracer(outputs * len(RESULT_ROWS), max_operations)
        with np.errstate(all="ignore"):  # arithmetic on constants is done during tracing
            pairs = zip(*payoffs(tracer), strict=True)
        for k, (fine, coarse) in enumerate(pairs):
            for row, value in [(CORRECTION, fine - coarse), (FINE, fine), (COARSE, coarse)]:
                tracer.store(k * len(RESULT_ROWS) + row, value)
        self._outputs = outputs
        self._numbers = np.array(tracer.numbers, dtype=float)
        self._counts = np.array(tracer.counts, dtype=np.int64)
        self._tables = np.concatenate([np.empty(0), *tracer.tables.values()])
        self._rows, self._generator_copies = tracer.rows, tracer.generator_copies
        passes, lines = tracer.source_lines()
        collect = (
            _COLLECT_ONE
            if outputs == 1
            else _COLLECT_EACH.format(outputs, len(RESULT_ROWS), SUMS_PER_OUTPUT)
        )
        parts = {"passes": "\n".join(passes), "block": "\n        ".join(lines), "collect": collect}
        self.source = _TEMPLATE.format(imports=_IMPORTS, randomness=randomness, **parts)

    def samples(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the fine and the coarse payoffs, with a row for each output."""
        samples = np.empty((self._outputs, 2, n))
        self._launch(n, samples, self._generators(rng))
        return samples[:, 0], samples[:, 1]

    def tallies(self, n: int, rng: np.random.Generator) -> list[Tally]:
        """Return the moments of n samples for each output, without storing the samples."""
        return self._launch(n, np.empty(0), self._generators(rng))

    def load(self) -> None:
        """Compile the kernel now, so that a failure shows before a run starts."""
        self.tallies(1, np.random.default_rng(0))

    def _generators(self, rng: np.random.Generator) -> np.ndarray:
        return aligned_copy(np.concatenate([seed_lanes(rng)] * self._generator_copies))

    def _launch(self, n: int, samples: np.ndarray, *randomness: Any) -> list[Tally]:
        work = aligned_copy(np.empty(self._rows * LANES))
        sums = aligned_copy(np.zeros(self._outputs * SUMS_PER_OUTPUT))
        arguments = n, self._numbers, self._counts, self._tables, work, sums, samples.ravel()
        machine_code(self.source, (*arguments, *randomness))(*arguments, *randomness)
        each = sums.reshape(-1, SUMS_PER_OUTPUT).tolist()
        return [Tally(Moments.from_sums(n, *s[:5]), Moments.from_sums(n, *s[5:])) for s in each]


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """Copy an array to cache lines of its own, so that loads are aligned and threads share none."""
    padded = np.empty(len(array) + 2 * _CACHE_LINE // array.itemsize, array.dtype)
    start = -padded.ctypes.data % _CACHE_LINE // array.itemsize
    padded[start : start + len(array)] = array
    return padded[start : start + len(array)]
