"""A model in one standard form: d components driven by m Brownian motions."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn
from mlmc_lab.sampling.streams import borrowed_global_generators
from mlmc_lab.sde.arithmetic import State, Value, dot, is_stack, is_zero, per_component, plus, stack
from mlmc_lab.sde.dynamics.diffusion import DiagonalDiffusion, Diffusion
from mlmc_lab.sde.models import CIR, GBM, SDE, Basket, ClarkCameron, Heston, Model, is_inherited
from mlmc_lab.sde.user_functions.path_function import Entries, PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order
from mlmc_lab.sde.user_functions.stacks import DiagonalMatrix, Stack

Matrix = list[list[Value]]

_HIGH_DIMENSION = 6  # with this many components or Brownian motions, NumPy uses stacks
_LARGE_MATRIX = 12  # a diffusion with this many rows and columns is checked for a faster form
_CACHE_ENTRIES = 2**17  # the largest stack that is expected to fit in the processor's cache


class System:
    """A model in standard form, so that no scheme needs both a scalar and a vector version.

    Attributes:
        d, m: the numbers of components and of Brownian motions.
        x0: the initial state, as a tuple of d numbers.
        weights: the weight of each component in the underlying.
        correlation, correlation_root: the m-by-m correlation matrix, and its square root.
        add_drift: the function (x, a, h) that adds the drift of a step to x.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise TypeError(
                "model must be GBM(...), CIR(...), Heston(...), ClarkCameron(...), Basket(...) "
                f"or SDE(...); got {model!r}"
            )
        self.model = model
        self.is_scalar = np.ndim(model.x0) == 0
        self.x0: State = tuple(np.atleast_1d(model.x0).tolist())
        self.d = len(self.x0)
        is_user_code = isinstance(model, SDE) or not type(model).__module__.startswith("mlmc_lab.")
        for name in ("drift", "diffusion"):
            check_argument_order(name, getattr(model, name))
        diffusion = _unwrap_diag(model.diffusion, self.x0) if is_user_code else model.diffusion
        given = {"drift": model.drift, "diffusion": diffusion}
        self.drift, self.diffusion = (
            PathFunction(f"{name}(x, t)", f, self.x0, self.is_scalar, model.T, is_user_code)
            for name, f in given.items()
        )
        if self.drift.shape not in [(), (self.d,)]:
            raise ValueError(f"drift must return {self.d} number(s), got shape {self.drift.shape}")
        self.weights = np.array(model.underlying_of(np.eye(self.d)))
        self.m = self._count_brownian_motions()
        self.correlation, self.correlation_root = self._correlation_and_root()
        self._is_diagonal = self.m == self.d and (self.d == 1 or len(self.diffusion.shape) < 2)
        self._has_checked_rows = False
        has_own_add_drift = is_inherited(model, "add_drift", "drift")
        self.add_drift = model.add_drift if has_own_add_drift else partial(Model.add_drift, model)
        self.is_high_dimensional = max(self.d, self.m) >= _HIGH_DIMENSION

    def a(self, x: State, t: Value) -> State:
        """The drift at (x, t), as d values."""
        return self.for_each_component(self.drift(x, t))

    def b(self, x: State, t: Value) -> Diffusion:
        """The diffusion at (x, t)."""
        return (DiagonalDiffusion if self._is_diagonal else Diffusion)(self, x, t)

    def as_state(self, rows: np.ndarray) -> Any:
        return rows if self.is_high_dimensional else tuple(rows)

    def for_each_component(self, entries: Entries) -> Any:
        """Return d entries. A drift or a diffusion may give one number for all the components."""
        if len(entries) > 1 or self.d == 1:
            return entries
        if is_stack(entries):
            return np.broadcast_to(entries, (self.d, len(entries[0])))
        return entries * self.d

    def variance_rate(self, b_row: Sequence[Value]) -> Value:
        """The variance of the dot product of `b_row` and dW, per unit of time."""
        if self.model.correlation is None:
            return dot(b_row, b_row)
        if is_stack(b_row):
            return dot(product := self.correlate(b_row), product)
        rows = zip(b_row, self.correlation, strict=True)
        return dot(b_row, [0 if is_zero(entry) else dot(row, b_row) for entry, row in rows])

    def correlate(self, z: Any) -> Any:
        """Multiply a stack by `correlation_root`, which makes independent normals correlated."""
        return z if self.model.correlation is None else self._root @ z

    def warn_if_scaled_rows(self, b: np.ndarray) -> None:
        """Warn once if b is diag(v) @ L for a fixed L, as the SDE can then be written faster."""
        is_being_checked = self.diffusion.recorded_calls is not None
        if self._has_checked_rows or is_being_checked or min(self.d, self.m) < _LARGE_MATRIX:
            return
        self._has_checked_rows, one, other = True, b[..., 0], b[..., -1]
        parallel = np.sum(one * other, 1) ** 2, np.sum(one**2, 1) * np.sum(other**2, 1)
        if np.allclose(*parallel, rtol=1e-10, atol=0):
            message = (
                f"diffusion(x, t) builds a {self.d} by {self.m} matrix diag(v) @ L for each path. "
                "It is many times quicker to return v alone, and give the SDE correlation=L @ L.T, "
                "with the rows of L scaled to length 1."
            )
            warn(SlowFunctionWarning(message))

    @cached_property
    def is_componentwise(self) -> bool:
        """Whether b is diagonal, and each entry depends on its own component alone."""
        return self._is_diagonal and self.diffusion.is_componentwise()

    @cached_property
    def inverse_ranges(self) -> State:
        """For each component, 1 / (the distance it typically covers), or 0 if it is constant."""
        ranges = self._ranges(32)
        # Refine until two successive estimates agree within a factor of 2.
        for steps in (128, 512, 2048, 8192):
            before, ranges = ranges, self._ranges(steps)
            if np.all(ranges < np.inf) and np.all((before <= 2 * ranges) & (ranges <= 2 * before)):
                break
        else:  # the drift is so strong that the range is about the distance from x0 to 0
            ranges = np.abs(self.x0) + np.sqrt(self.model.T) * self._noise_at_the_start()
        return tuple(1 / size if size else 0 for size in ranges.tolist())

    def _ranges(self, steps: int) -> np.ndarray:
        """The maximum minus the minimum of each component: the median over 33 Euler paths."""
        rng, h = np.random.default_rng(0), self.model.T / steps
        low = high = x = np.tile(np.c_[list(self.x0)], 33)
        with np.errstate(all="ignore"):
            for n in range(steps):
                state = self.as_state(x)
                dW = np.sqrt(h) * self.correlate(rng.standard_normal((self.m, 33)))
                moved = per_component(plus, state, self.b(state, n * h).times(dW))
                x = stack(self.add_drift(moved, self.a(state, n * h), h))
                low, high = np.minimum(low, x), np.maximum(high, x)
            return np.median(np.where(np.isfinite(high - low), high - low, np.inf), axis=1)

    def _noise_at_the_start(self) -> np.ndarray:
        rows = self.b(tuple(np.c_[list(self.x0)]), 0.0).rows()
        return np.sqrt(stack([self.variance_rate(row) for row in rows]))[:, 0]

    @property
    def paths_in_cache(self) -> float:
        """How many paths to step at once, so that the memory does not grow with the dimension."""
        numbers = max(self.d, self.m) if self._is_diagonal else self.d * self.m
        return max(100, _CACHE_ENTRIES // numbers) if self.is_high_dimensional else np.inf

    def _count_brownian_motions(self) -> int:
        shape = self.diffusion.shape
        if len(shape) == 2 and shape[0] == self.d and shape[1] > 0:
            return shape[1]
        if shape in [(), (self.d,)]:
            return self.d
        if self.d == 1 and len(shape) == 1 and shape[0] > 0:
            return shape[0]
        raise ValueError(
            f"diffusion must return {self.d} number(s), or a matrix with {self.d} row(s) and a "
            f"column for each Brownian motion; got shape {shape}"
        )

    def _correlation_and_root(self) -> tuple[Matrix, Matrix]:
        if self.model.correlation is None:
            identity: Matrix = [[0] * j + [1.0] + [0] * (self.m - j - 1) for j in range(self.m)]
            return identity, identity
        omega = np.array(self.model.correlation, dtype=float)
        if len(omega) != self.m:
            raise ValueError(
                f"correlation must be {self.m} by {self.m}, as diffusion has {self.m} Brownian "
                f"motion(s); got {len(omega)} by {len(omega)}"
            )
        # A Cholesky factorisation would fail for a correlation of exactly 1.
        values, vectors = np.linalg.eigh(omega)
        self._root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return omega.tolist(), self._root.tolist()


def system_of(model: Model) -> System:
    """The `System` of a model. It is slow to make, so it is cached for the built-in models.

    A user's model is not cached, because its functions may read variables that have changed.
    """
    return _cached_system(model) if type(model) in _BUILT_IN_MODELS else System(model)


_BUILT_IN_MODELS = (GBM, CIR, Heston, ClarkCameron, Basket)
_cached_system = lru_cache(maxsize=32)(System)


def _unwrap_diag(diffusion: Any, x0: State) -> Any:
    """If `diffusion` returns `np.diag(v)`, give a function that returns v, which is faster."""
    if len(x0) == 1:
        return diffusion
    x, t = Stack(np.c_[list(x0)]), Stack(np.zeros(1))
    with suppress(Exception), np.errstate(all="ignore"), borrowed_global_generators(0, 0, 0, True):
        if isinstance(diffusion(x, t), DiagonalMatrix):
            return lambda x, t: diffusion(x, t).diagonal()
    return diffusion


def is_commutative(model: Model) -> bool:
    """Test whether the model's noise is commutative.

    If it is, the Lévy areas drop out of Milstein's scheme, which then has strong order 1 without
    them. The condition is that, for all j and k, the derivative of column j of the diffusion along
    column k equals the derivative of column k along column j.

    Args:
        model: a built-in model or your own `SDE`.

    Returns:
        Whether the condition holds at 64 points around the initial state, at four times. So True is
        strong evidence, but not a proof.
    """
    system = System(model)
    if system.is_componentwise:
        return True
    rng = np.random.default_rng(0)
    x = tuple(v + (abs(v) or 1.0) * rng.uniform(-0.9, 0.9, 64) for v in system.x0)
    for t in np.linspace(0, model.T, 4, endpoint=False).tolist():
        with np.errstate(all="ignore"):
            slopes = [system.b(x, t).derivative(k).rows() for k in range(system.m)]
        for i, j, k in np.ndindex(system.d, system.m, system.m):
            one, other = slopes[k][i][j], slopes[j][i][k]
            if j < k and not (is_zero(one) and is_zero(other)):
                scale = np.nanmax(np.abs(one) + np.abs(other))
                if np.nanmax(np.abs(one - other)) > 1e-6 * scale + 1e-10 * np.abs(x[i]).max():
                    return False
    return True
