"""One seed gives the same bits on threads, processes and a cluster, whatever goes wrong."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import mlmc_lab as ml

MILSTEIN = ml.catalogue["gbm-call-milstein"]

# As in a notebook: these live in a `__main__` that no worker can import.
CELL = """
import os, numpy as np
def payoff(s):
    return np.maximum(s - strike, 0)
def sampler(level, n, rng):
    if fuse and level == 2 and os.getpid() != parent:
        try:
            os.remove(fuse)  # only one worker finds it
        except FileNotFoundError:
            pass
        else:
            os._exit(1)
    w = rng.standard_normal(n)
    return payoff(w + 2.0**-level), payoff(w + 2.0 ** (1 - level))
"""


def notebook(fuse=None):
    namespace = {"__name__": "__main__", "strike": 0.5, "fuse": fuse, "parent": os.getpid()}
    exec(CELL, namespace)
    return namespace


def bits(result):
    return result.estimate, result.samples.tolist(), result.variances.tolist(), result.cost


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        distributed.Client(local) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize(
    ("make", "eps"),
    [
        (lambda: MILSTEIN, 5e-5),
        (lambda: notebook()["sampler"], 2e-3),
        (lambda: ml.Problem(ml.GBM(), notebook()["payoff"]), 1e-3),
        (lambda: ml.catalogue["basket-weak-euler"], 5e-3),
    ],
)
def test_the_same_bits_in_every_setting(make, eps, processes, cluster):
    sampler = make()
    alone = bits(ml.mlmc(sampler, eps, seed=1, workers=1))
    with ThreadPoolExecutor(3) as threads:
        for setting in [{"workers": 5}, *({"executor": e} for e in (threads, processes, cluster))]:
            assert bits(ml.mlmc(sampler, eps, seed=1, **setting)) == alone


def test_a_cluster_redoes_the_batches_of_a_worker_that_dies(cluster, tmp_path):
    (fuse := tmp_path / "fuse").touch()
    result = ml.mlmc(notebook(str(fuse))["sampler"], 2e-3, seed=1, executor=cluster)
    assert not fuse.exists()
    assert bits(result) == bits(ml.mlmc(notebook()["sampler"], 2e-3, seed=1))


def test_a_broken_process_pool_loses_nothing(tmp_path):
    (fuse := tmp_path / "fuse").touch()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(ml.WorkerLost) as lost:
        ml.mlmc(notebook(str(fuse))["sampler"], 2e-3, seed=1, executor=pool)
    assert lost.value.result.cost > 0 and not lost.value.result.converged
    assert bits(lost.value.result.resume()) == bits(ml.mlmc(notebook()["sampler"], 2e-3, seed=1))


def test_a_sampler_that_cannot_travel_says_so(processes):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to another process"):
        ml.mlmc(lambda level, n, rng: lock, 0.1, executor=processes)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("stop_at", [1, 2, 3, 5, 9, 14])
def test_an_interrupted_run_continues_to_the_same_bits(euler_call, stop_at, workers):
    calls = iter(range(1, 10**6))

    def sampler(level, n, rng):
        if next(calls) == stop_at:
            raise KeyboardInterrupt
        return euler_call(level, n, rng)

    with pytest.raises(ml.Interrupted) as stop:
        ml.mlmc(sampler, 5e-4, seed=1, workers=workers)
    assert "NOT CONVERGED" in repr(stop.value.result)
    assert bits(stop.value.result.resume()) == bits(ml.mlmc(euler_call, 5e-4, seed=1))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("workers", [1, 2])
def test_a_real_ctrl_c_stops_compiled_code_and_keeps_its_samples(workers):
    script = f"""
import signal, mlmc_lab as ml
signal.signal(signal.SIGINT, signal.default_int_handler)
rough = ml.mlmc(ml.catalogue["gbm-call-milstein"], 1e-4, seed=1)
try:
    rough.resume(1e-8, workers={workers}, progress=True, max_cost=1e18)  # days of work
except ml.Interrupted as stop:
    print(rough.cost < stop.result.cost, stop.result.resume(1e-4).converged)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            child.stderr.read(20)  # the bar: sampling has begun
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[0].split() == ["True", "True"]
        finally:
            child.kill()


@pytest.mark.parametrize(("samples", "workers"), [(2, 7), (20_011, 3)])
def test_exactly_the_samples_reported_are_drawn_each_from_its_own_stream(samples, workers):
    drawn = []

    def sampler(level, n, rng):
        drawn.append((level, z := rng.standard_normal(n)))
        return z, z

    report = ml.convergence_test(sampler, 3, samples, seed=1, workers=workers, warn=False)
    counts = [sum(len(z) for l, z in drawn if l == level) for level in range(4)]
    assert counts == report.samples.tolist() == [samples] * 4
    assert len(np.unique(np.concatenate([z for _, z in drawn]))) == 4 * samples


def test_memory_grows_neither_with_samples_nor_with_steps():
    def peak(level, samples):
        tracemalloc.start()
        ml.monte_carlo(MILSTEIN, level=level, samples=samples, seed=1, workers=2)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    for level in (0, 2):  # compile first
        ml.monte_carlo(MILSTEIN, level=level, samples=10, seed=1)
    allowance = 2**19  # bytes; one stored batch of level 0 would take 32 times this
    assert peak(0, 10**9) < peak(0, 10**8) + allowance
    assert peak(18, 256) < peak(2, 256) + allowance
