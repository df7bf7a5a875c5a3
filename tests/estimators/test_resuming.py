"""No exception loses a finished batch, and no run goes on with another sampler."""

import threading
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest

import mlmc_lab as ml


def failing(sampler, at, error):
    lock, numbers = threading.Lock(), iter(range(1, 10**6))

    def wrapped(level, n, rng):
        with lock:
            if next(numbers) == at:
                raise error
        return sampler(level, n, rng)

    return wrapped


@pytest.mark.parametrize("error", [MemoryError, OSError, ZeroDivisionError, SystemExit])
@pytest.mark.parametrize("workers", [1, 3])
def test_any_exception_carries_the_run(euler_call, error, workers):
    sampler = failing(euler_call, 12, error())
    with pytest.raises(error) as stop:
        ml.mlmc(sampler, 5e-4, seed=1, workers=workers)
    assert "resume()" in stop.value.__notes__[0] and not stop.value.result.converged
    resumed, undisturbed = stop.value.result.resume(), ml.mlmc(euler_call, 5e-4, seed=1)
    assert (resumed.estimate, resumed.cost) == (undisturbed.estimate, undisturbed.cost)


def test_batches_that_finish_out_of_turn_are_not_drawn_again(euler_call):
    others_done, calls = threading.Semaphore(0), Counter()

    def sampler(level, n, rng):
        calls[level] += 1
        if calls[0] == 1 and level == 0:
            assert all(others_done.acquire(timeout=60) for _ in range(2))
            threading.Event().wait(0.5)  # for them to be handed in
            raise OSError
        others_done.release()
        return euler_call(level, n, rng)

    quick = type(
        "Quick", (ml.sampling.BuiltInSampler,), {"__call__": lambda _, *address: sampler(*address)}
    )()
    with pytest.raises(OSError) as stop:
        ml.mlmc(quick, 0.1, seed=1, workers=3)
    assert stop.value.result.resume().samples.tolist() == [1000] * 3
    assert [calls[level] for level in range(3)] == [2, 1, 1]


@pytest.mark.parametrize(
    ("estimator", "at"),
    [
        (partial(ml.monte_carlo, eps=2e-3), 2),  # in the run that finds its level
        (partial(ml.monte_carlo, level=2, samples=50_000), 4),
        (partial(ml.unbiased, eps=2e-3), 3),  # in its pilot
        (partial(ml.unbiased, eps=2e-3), 30),
        (partial(ml.convergence_test, levels=3, samples=20_000), 6),
    ],
)
def test_the_estimators_that_have_no_new_goals_still_finish(toy, estimator, at):
    sound = toy(lambda l: 4.0**-l, lambda l: 4.0**-l)
    with pytest.raises(ml.Interrupted) as stop:
        estimator(failing(sound, at, KeyboardInterrupt()), seed=1)
    resumed, undisturbed = stop.value.result.resume(), estimator(sound, seed=1)
    assert type(resumed) is type(undisturbed) and repr(resumed) == repr(undisturbed)


def test_a_warning_that_is_made_an_error_loses_nothing(toy):
    with warnings.catch_warnings(action="error"), pytest.raises(ml.MLMCWarning) as stop:
        ml.mlmc(toy(), 0.01, seed=1, max_level=3)
    assert stop.value.result.resume(max_level=12).converged


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("estimator", [ml.mlmc, ml.mlqmc])
def test_a_variable_that_has_changed_is_noticed(engine, estimator):
    sigma = [0.1]
    model = ml.SDE(lambda x, t: 0.05 * x, lambda x, t: sigma[0] * x, 100, r=0.05)
    result = estimator(ml.Problem(model, ml.Call(100), "milstein", engine=engine), 0.05, seed=1)
    sigma[0] = 0.1001  # far too little for any statistic to show
    with pytest.raises(ml.SamplerError, match="sampler has changed"):
        result.resume(0.003)
    sigma[0] = 0.1
    assert abs(result.resume(0.02).estimate - 6.805) < 0.08


def test_a_change_is_noticed_when_the_first_batches_were_all_zero():
    size = [1.0]

    def sampler(level, n, rng):
        return (size[0] * (rng.random(n) < 1e-3) * (n != 1000),) * 2

    result = ml.mlmc(sampler, 1e-3, seed=1)
    assert result.history[0].estimate == 0
    size[0] = 2.0
    with pytest.raises(ml.SamplerError, match="sampler has changed"):
        result.resume(1e-4)


def test_a_sampler_that_never_repeats_is_judged_by_its_law():
    own, mean = np.random.default_rng(1), [0.0]
    result = ml.mlmc(
        lambda l, n, rng: (rng.random(n) + own.normal(mean[0], 1, n),) * 2, 0.05, seed=1
    )
    assert result.resume(0.02).converged
    mean[0] = 1.0
    with pytest.raises(ml.SamplerError, match="sampler has changed"):
        result.resume(0.02)
