"""What the compiled engine is measured against. Each returns a job: a function that gives the
seconds per step of one run."""

import shutil
import subprocess
from pathlib import Path

import numba
import numpy as np

from benchmarks.timing import LEVEL, Job, timed
from mlmc_lab.sde.compiled.generator import LANES, fill_normal, seed_lanes


def numpy_loop(n: int = 8192, blocks: int = 4) -> Job:
    """Milstein for the GBM call, written by hand in NumPy on blocks that stay in cache."""
    rng, h = np.random.Generator(np.random.SFC64(1)), 2.0**-LEVEL

    def step(s: np.ndarray, dt: float, dW: np.ndarray) -> np.ndarray:
        return s * (1 + 0.03 * dt + dW * (0.2 + 0.02 * dW))

    def work() -> float:
        for _ in range(blocks):
            fine = coarse = np.ones(n)
            for _ in range(2 ** (LEVEL - 1)):
                first, second = np.sqrt(h) * rng.standard_normal((2, n))
                fine = step(step(fine, h, first), h, second)
                coarse = step(coarse, 2 * h, first + second)
            p = np.exp(-0.05) * np.maximum(fine - 1, 0)
            y = p - np.exp(-0.05) * np.maximum(coarse - 1, 0)
            _ = y.sum(), y @ y, (y * y) @ y, (y * y) @ (y * y), p.sum(), p @ p
        return blocks * n * 2**LEVEL

    return timed(work)


def cpp_loop(folder: Path, samples: int = 30_000) -> Job | None:
    """None if there is no C++ compiler."""
    compiler = shutil.which("g++") or shutil.which("clang++")
    if compiler is None:
        return None
    program, source = folder / "call", Path(__file__).with_name("call.cpp")
    subprocess.run([compiler, "-O3", "-march=native", "-o", program, source], check=True)

    def job() -> float:
        seconds = subprocess.check_output([program, str(LEVEL), str(samples)]).split()[0]
        return float(seconds) / (samples * 2**LEVEL)

    return job


@numba.njit(nogil=True)
def _draw(state: np.ndarray, row: np.ndarray, rows: int) -> int:
    for _ in range(rows):
        fill_normal(state, row)
    return rows * LANES


def normals_alone() -> Job:
    """The floor: a step needs one normal number."""
    from mlmc_lab.sde.compiled.kernel import aligned_copy

    state, row = aligned_copy(seed_lanes(np.random.default_rng(1))), aligned_copy(np.empty(LANES))
    return timed(lambda: _draw(state, row, 2**14))
