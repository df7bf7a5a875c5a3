"""Whole paths from increments that you supply, for pictures and for strong errors."""

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.sde.dynamics.grid import grid_time
from mlmc_lab.sde.dynamics.noise import Increment
from mlmc_lab.sde.dynamics.system import System, system_of
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.schemes import SCHEMES, find_scheme
from mlmc_lab.sde.user_functions.sampler import check_recorded_calls


def simulate(
    model: Model, dW: ArrayLike, scheme: str = "euler", *, areas: ArrayLike | None = None
) -> np.ndarray:
    """Simulate paths over [0, T] from the given Brownian increments, and keep every state.

    Args:
        model: `GBM`, `CIR`, `Heston`, `ClarkCameron`, `Basket` or your own `SDE`.
        dW: the increments, of shape (steps, paths) for one Brownian motion or (steps, m, paths) for
            m of them. They must already have the model's correlation. For a single path the last
            axis may be left out.
        scheme: the name of a scheme, as for a `Problem`.
        areas: for Milstein's scheme, the Lévy areas A_jk with j < k in the order (0, 1), (0, 2),
            ..., of shape (steps, pairs, paths). By default they are zero.

    Returns:
        The states, of shape (steps + 1, paths) for a scalar model or (steps + 1, d, paths).

    Example:
        >>> model = ml.GBM(s0=100, r=0.0, sigma=0.2)
        >>> ml.simulate(model, [0.5, -0.5])  # two Euler steps, of +10% and -10%
        array([100., 110.,  99.])
        >>> dW = np.random.default_rng(1).normal(0, np.sqrt(1 / 64), (64, 1000))
        >>> ml.simulate(model, dW, "milstein").shape
        (65, 1000)

    References:
        Chapter 2 for Euler's scheme, and chapter 7 for Milstein's. Kloeden and Platen (1992).
    """
    system = system_of(model)
    functions = [f for f in (system.drift, system.diffusion) if f.is_user_code]
    for f in functions:
        f.recorded_calls = []
    states = simulate_system(system, dW, scheme, areas)
    return simulate_system(system, dW, scheme, areas) if check_recorded_calls(functions) else states


def simulate_system(
    system: System, dW: ArrayLike, scheme: str, areas: ArrayLike | None = None
) -> np.ndarray:
    """Do the work of `simulate`, for a model whose functions have been checked already."""
    model = system.model
    step = SCHEMES[find_scheme(scheme, model)].step
    increments = np.asarray(dW, dtype=float)
    if system.m == 1 and increments.ndim in (1, 2):
        increments = increments[:, np.newaxis]
    if increments.ndim not in (2, 3) or increments.shape[1] != system.m or not increments.size:
        expected = "(steps, paths)" if system.m == 1 else f"(steps, {system.m}, paths)"
        raise ValueError(f"dW must have the shape {expected}, got {np.shape(dW)}")
    steps, _, *paths = increments.shape
    shape = (steps, system.m * (system.m - 1) // 2, *paths)
    if areas is not None and np.shape(areas) != shape:
        raise ValueError(f"areas must have the shape {shape}, got {np.shape(areas)}")
    h, x = model.T / steps, system.x0
    states = np.empty((steps + 1, system.d, *(paths or [1])))
    states[0] = np.array(x)[:, np.newaxis]
    with np.errstate(all="ignore"):  # a path that overflows is returned as it is
        for n in range(steps):
            area = () if areas is None else tuple(np.asarray(areas)[n])
            t = grid_time(n, steps, model.T)
            x = step(system, x, t, system.b(x, t), h, Increment(tuple(increments[n]), area))
            for i, component in enumerate(x):
                states[n + 1, i] = component
    states = states if paths else states[..., 0]
    return states[:, 0] if system.is_scalar else states
