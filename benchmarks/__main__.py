"""Run every benchmark, or those named: python -m benchmarks qmc cliffs."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
from llvmlite import binding as llvm

import mlmc_lab as ml
from benchmarks import browser, cliffs, qmc, quantlib
from benchmarks.timing import compare, heading, level, whole_run
from benchmarks.yardsticks import cpp_loop, normals_alone, numpy_loop
from mlmc_lab.sampling.workers import cores

CALL = ml.catalogue["gbm-call-milstein"]
FIRST_RESULT = "import mlmc_lab as ml; ml.mlmc(ml.catalogue['gbm-call-milstein'], 1e-4, seed=1)"


def processor() -> str:
    """Its name, and the width of the vectors that Numba may use."""
    info, features = Path("/proc/cpuinfo"), llvm.get_host_cpu_features()
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    widths = {
        "avx512f": "AVX-512, 512",
        "avx2": "AVX2, 256",
        "sse2": "SSE2, 128",
        "neon": "Neon, 128",
    }
    width = next((text for flag, text in widths.items() if features.get(flag)), "unknown")
    return f"{named[1] if named else platform.machine()} ({llvm.get_host_cpu_name()}; {width} bits)"


def engine(folder: Path) -> None:
    heading("ns per step, medians")
    compare("Milstein call / blocked NumPy loop", level(CALL), numpy_loop(), 6)
    # Eight batches last about as long as the C++ program, so that waking up costs both alike.
    compare("Milstein call / C++ <random> loop", level(CALL, batches=8), cpp_loop(folder), 8)
    compare("Milstein call / our normals alone", level(CALL), normals_alone(), 0.6, turns=45)
    for name, problem in ml.catalogue.items():
        if isinstance(problem, ml.Problem) and not (name.startswith("gbm") and "euler" in name):
            reference = level(replace(problem, engine="numpy"))
            compare(f"{name} / NumPy engine", level(problem), reference, 5)
    compare(
        "whole run at eps = 2.5e-5 / blocked NumPy loop", whole_run(CALL, 2.5e-5), numpy_loop(), 4
    )
    if cores() > 1:
        # The rounds of planning run on one thread, and a run of under a second feels them.
        for eps, target in [(4e-6, 1.7), (1e-5, None)]:
            two, one = whole_run(CALL, eps, 2), whole_run(CALL, eps, 1)
            compare(f"whole run at eps = {eps:g}, two threads / one", two, one, target, turns=7)
    own = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: 0.2 * s, 1.0, r=0.05)
    compare(
        "your own SDE / the same model built in", level(replace(CALL, model=own)), level(CALL), 0.5
    )


def start_up(folder: Path) -> None:
    print("\nFrom starting Python to a first result")
    for when, target in [("with nothing compiled", 10), ("in a new process after that", 3)]:
        start = time.perf_counter()
        environment = os.environ | {"MLMC_LAB_CACHE": str(folder / "cache")}
        subprocess.run([sys.executable, "-c", FIRST_RESULT], env=environment, check=True)
        print(f"  {when}: {time.perf_counter() - start:.1f} s (target: under {target} s)")


if __name__ == "__main__":
    versions = (
        f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    )
    print(f"{processor()}, {cores()} cores\n{versions}, float64")
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "engine": lambda: engine(Path(scratch)),
            "start": lambda: start_up(Path(scratch)),
            "quantlib": quantlib.compare,
            "qmc": qmc.ratios,
            "cliffs": cliffs.steps,
            "dimensions": cliffs.dimensions,
            "labs": browser.answers,
        }
        for name in sys.argv[1:] or parts:
            parts[name]() if name in parts else sys.exit(f"Choose from {', '.join(parts)}.")
