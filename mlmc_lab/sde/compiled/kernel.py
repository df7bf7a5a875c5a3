"""From a traced sampler to machine code, which is kept on disk for the next process."""

import hashlib
import importlib.util
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_lab._cache import cache_folder, write_whole
from mlmc_lab.sampling.moments import Moments, Tally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.compiled.collect import COARSE, CORRECTION, FINE, RESULT_ROWS, SUMS
from mlmc_lab.sde.compiled.generator import LANES, seed_lanes
from mlmc_lab.sde.compiled.tracer import Tracer

_TEMPLATE = """\
import math

import numba

from mlmc_lab.sde.compiled.collect import collect
from mlmc_lab.sde.compiled.elementary import REORDERING, exp, instant, log, power, select
from mlmc_lab.sde.compiled.generator import LANES, fill_exponential, fill_from_table, fill_normal
from mlmc_lab.sde.compiled.generator import fill_from_rows


@numba.njit(**REORDERING, cache=True)
def kernel(n, state, numbers, counts, tables, work, sums, samples):
    {numbers}
    for start in range(0, n, LANES):
        {block}
        collect(work, start, n, sums, samples)
"""
_LOADING = threading.Lock()
_CACHE_LINE = 64  # bytes


class Kernel:
    """One level of one sampler, compiled. It holds no state, so threads can share it."""

    def __init__(self, payoffs: Callable[[Tracer], tuple[Value, Value]]) -> None:
        tracer = Tracer(rows=len(RESULT_ROWS))
        with np.errstate(all="ignore"):  # constants are worked out as they are met
            fine, coarse = payoffs(tracer)
        for row, value in [(CORRECTION, fine - coarse), (FINE, fine), (COARSE, coarse)]:
            tracer.store(row, value)
        self._numbers = np.array(tracer.numbers, dtype=float)
        self._counts = np.array(tracer.counts, dtype=np.int64)
        self._tables = np.concatenate([np.empty(0), *tracer.tables.values()])
        self._rows = tracer.rows
        block = "\n        ".join(tracer.lines())
        used = dict.fromkeys(re.findall(r"\bc(\d+)\b", block))
        loads = [f"c{k} = numbers[{k}]" for k in used]
        self.source = _TEMPLATE.format(numbers="\n    ".join(loads), block=block)

    def samples(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        samples = np.empty(2 * n)
        self._run(n, rng, samples)
        return samples[:n], samples[n:]

    def tally(self, n: int, rng: np.random.Generator) -> Tally:
        sums = self._run(n, rng, np.empty(0)).tolist()
        fine = Moments.from_sums(n, sums[5], sums[6], sums[7], 0.0, 0.0).as_if_normal()
        return Tally(Moments.from_sums(n, *sums[:5]), fine)

    def _run(self, n: int, rng: np.random.Generator, samples: np.ndarray) -> np.ndarray:
        return self._launch(n, _aligned(seed_lanes(rng)), self._tables, samples)

    def _launch(
        self, n: int, state: np.ndarray, tables: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        with _LOADING:
            kernel = _load(self.source)
        work, sums = _aligned(np.empty(self._rows * LANES)), np.zeros(SUMS)
        kernel(n, state, self._numbers, self._counts, tables, work, sums, samples)
        return sums


def _aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    padded = np.empty(len(array) + _CACHE_LINE // array.itemsize, array.dtype)
    start = -padded.ctypes.data % _CACHE_LINE // array.itemsize
    padded[start : start + len(array)] = array
    return padded[start : start + len(array)]


@cache
def _load(source: str) -> Any:
    """Numba caches only functions that live in a file, so the source is written to one."""
    name = "mlmc_lab_kernel_" + hashlib.sha256(_engine_version() + source.encode()).hexdigest()[:24]
    path = cache_folder() / f"{name}.py"
    if not path.exists() or path.read_bytes() != source.encode():
        write_whole(path, source.encode())
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.kernel


@cache
def _engine_version() -> bytes:
    """Numba would not notice that a function called by a cached kernel has changed."""
    called = ("collect.py", "elementary.py", "generator.py")
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in called)
