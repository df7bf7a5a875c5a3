"""Random streams. Each depends on the seed, the level and the batch index, and on nothing else."""

import random
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mlmc_lab import _checks

_GLOBAL_GENERATORS = threading.RLock()


def clean_seed(seed: Any) -> int:
    """An integer seed. For None it is a fresh one, which the result records."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return _checks.integer("seed", seed)


def child_seed(seed: int, index: int) -> int:
    """The seed of one of several independent runs."""
    return int(np.random.SeedSequence(seed, spawn_key=(index,)).generate_state(1, np.uint64)[0])


def stream(seed: int, level: int, batch: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(level, batch))
    return np.random.Generator(np.random.SFC64(sequence))


def was_used(rng: np.random.Generator) -> bool:
    """Whether anything has been drawn or spawned from a generator made by `stream`."""
    sequence: Any = rng.bit_generator.seed_seq
    now, new = (g.state["state"]["state"] for g in (rng.bit_generator, np.random.SFC64(sequence)))
    return sequence.n_children_spawned > 0 or not np.array_equal(now, new)


def global_generator() -> np.random.RandomState:
    """The generator that functions such as `numpy.random.randn` use."""
    return np.random.mtrand._rand


def python_generator() -> random.Random:
    """The generator that functions such as `random.gauss` use."""
    return vars(random)["_inst"]


@contextmanager
def borrowed_global_generators(
    seed: int, level: int, batch: int, wait: bool
) -> Iterator[Callable[[], int | None]]:
    """Seed `numpy.random` and `random` for one batch, then put them back as they were.

    The package never draws from them, but a user's sampler may. This yields a function that returns
    a checksum of their state, or None if they have not been used. A process has only one such
    state, so batches take turns. If `wait` is false and another batch has the generators, they are
    not seeded.
    """
    if not _GLOBAL_GENERATORS.acquire(blocking=wait):
        yield lambda: None
        return
    numpy_random: Any = np.random  # its stubs lack two of its functions
    legacy, theirs = global_generator(), numpy_random.get_bit_generator()
    saved_numpy, saved_python = legacy.get_state(legacy=False), random.getstate()
    try:
        if not isinstance(theirs, np.random.MT19937):  # the user may have set another kind
            numpy_random.set_bit_generator(np.random.MT19937(0))
        words = np.random.SeedSequence(seed, spawn_key=(level, batch, 0, 0)).generate_state(4)
        legacy.seed(words)
        random.seed(words.tobytes())
        start = _positions()
        yield lambda: _checksum(start, _positions())
    finally:
        numpy_random.set_bit_generator(theirs)
        legacy.set_state(saved_numpy)
        random.setstate(saved_python)
        _GLOBAL_GENERATORS.release()


def _positions() -> tuple[int, int]:
    state: Any = global_generator().get_state()
    return hash((zlib.crc32(state[1]), *state[2:])), hash(random.getstate()[1])


def _checksum(start: tuple[int, ...], now: tuple[int, ...]) -> int | None:
    moved = tuple(new for old, new in zip(start, now, strict=True) if new != old)
    return hash(moved) if moved else None
