import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import mlmc_lab as ml
from mlmc_lab import _mode

_mode.reduce_garbage_collection()
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    words = "runs for each true error of a costly problem; the book's tables have 200"
    parser.addoption("--seeds", type=int, default=32, help=words)
    words = "generated problems with known answers; the book's figures are for 2000"
    parser.addoption("--problems", type=int, default=66, help=words)


@pytest.fixture(scope="session")
def within_tolerance(pytestconfig):
    """Asserts that a sampler's true RMSE is at most eps, to 3 standard errors, and returns it."""
    repeats = pytestconfig.getoption("seeds")

    def assertion(sampler, eps, **options):
        check = ml.rmse_check(sampler, eps, repeats=repeats, seed=1, **options)
        print(check)
        assert check.rmse <= eps * (1 + 3 / np.sqrt(2 * repeats))
        return check

    return assertion


@pytest.fixture(scope="session")
def reference_values():
    """Exact values that were computed independently of the package."""
    text = (Path(__file__).parent / "data" / "reference_values.json").read_text()
    return {name: entry["exact"] for name, entry in json.loads(text).items()}


@pytest.fixture(scope="session")
def toy():
    """Makes samplers with normal corrections of known mean and spread, and the sum of the means."""

    def make(mean=lambda l: 2.0**-l, spread=lambda l: 2.0**-l):
        def sampler(level, n, rng):
            base = rng.standard_normal(n) * spread(0)
            coarse = base + sum(map(mean, range(level)))
            detail = spread(level) * rng.standard_normal(n) if level else 0.0
            return coarse + mean(level) + detail, coarse

        sampler.exact = sum(map(mean, range(200)))
        return sampler

    return make


@pytest.fixture(scope="session")
def euler_call():
    """A student's sampler for Giles's call, independent of the package's SDE code."""

    def sampler(level, n, rng):
        h = 2.0**-level
        dW = np.sqrt(h) * rng.standard_normal((2**level, n))
        fine = np.prod(1 + 0.05 * h + 0.2 * dW, axis=0)
        coarse = np.prod(1 + 0.1 * h + 0.2 * (dW[::2] + dW[1::2]), axis=0) if level else fine
        return tuple(np.exp(-0.05) * np.maximum(s - 1, 0) for s in (fine, coarse))

    sampler.exact = 0.104505835722
    return sampler
