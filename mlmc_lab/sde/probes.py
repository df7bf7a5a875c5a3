"""A function's values for single paths, against which each quicker way to apply it is tried."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, stack
from mlmc_lab.sde.operands import NotPlainArithmetic

Probe = tuple[np.ndarray, float, np.ndarray]  # states in columns, a time, and the entries there

# How far the probes reach, relative to x0. There are 47 of each, which few tables have.
NEAR = np.repeat([0.02, 0.3, 1, 4], 12)[1:]
WIDE = np.geomspace(0.01, 100, 47)
UNITS = 10.0 ** np.arange(-20, 1, 4)  # where x0 is zero, its unit could be any of these


def probe(
    at: Callable[..., np.ndarray], x0: State, shape: tuple[int, ...], reach: np.ndarray, t: float
) -> Probe:
    """The values of `at(x, t)` around x0, in random directions and with all components alike."""
    start = np.array(x0)[:, np.newaxis]
    z = np.random.default_rng(0).normal(size=(len(start), len(reach)))
    z[:, ::4], z[:, 1::4] = abs(z[0, ::4]), -abs(z[0, 1::4])
    points, values = [], []
    for point in (start + np.where(start == 0, 1.0, abs(start)) * reach * z).T:
        with suppress(Exception):  # outside the function's domain
            values.append(at(point, t).reshape(math.prod(shape)))
            points.append(point)
    n = len(points) - (len(points) in (len(start), *shape))  # as `Paths` needs
    states = np.reshape(points[:n], (n, len(start))).T
    return states, t, np.reshape(values[:n], (n, math.prod(shape))).T


def disagreement(way: Callable[[np.ndarray, float], Any], probes: list[Probe]) -> str:
    """Why `way` does not give the probed values; empty if it does."""
    try:
        for states, t, values in probes:
            require_close(np.broadcast_to(stack(way(states, t)), values.shape), slice(None), values)
    except Exception as error:  # any failure only means that a slower way is needed
        return str(error) or type(error).__name__
    return ""


def require_close(got: np.ndarray, paths: Any, expected: np.ndarray) -> None:
    """On some paths. An error is measured against how much its entry varies, whatever the unit."""
    with np.errstate(all="ignore"):
        spreads = np.ptp(np.where(np.isfinite(got), got, 0), axis=1, keepdims=True)
        got, room = got[:, paths], 1e-13 * abs(expected) + 1e-11 * spreads
        same = (got == expected) | (np.isnan(got) & np.isnan(expected))
        if not np.all(same | (abs(got - expected) <= room)):
            raise NotPlainArithmetic("its value depends on how it is called, or it is random")
