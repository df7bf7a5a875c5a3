"""A model in one standard form: d components driven by m Brownian motions."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn
from mlmc_lab.sampling.streams import borrowed_global_generators
from mlmc_lab.sde.arithmetic import State, Value, dot, each, is_stack, is_zero, plus, stack
from mlmc_lab.sde.dynamics.diffusion import Diagonal, Diffusion
from mlmc_lab.sde.models import CIR, GBM, SDE, Basket, ClarkCameron, Heston, Model, is_inherited
from mlmc_lab.sde.user_functions.path_function import Entries, PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order
from mlmc_lab.sde.user_functions.stacks import DiagonalMatrix, Stack

Matrix = list[list[Value]]

_LONG = 6  # components or Brownian motions, from which NumPy takes them all in one array
_WASTEFUL = 12  # rows and columns
_IN_CACHE = 2**17  # numbers in such an array


class System:
    """Schemes see every model through this, so none needs a scalar and a vector version."""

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
        diffusion = _without_diag(model.diffusion, self.x0) if is_user_code else model.diffusion
        given = {"drift": model.drift, "diffusion": diffusion}
        self.drift, self.diffusion = (
            PathFunction(f"{name}(x, t)", f, self.x0, self.is_scalar, model.T, is_user_code)
            for name, f in given.items()
        )
        if self.drift.shape not in [(), (self.d,)]:
            raise ValueError(f"drift must return {self.d} number(s), got shape {self.drift.shape}")
        self.weights = np.array(model.underlying_of(np.eye(self.d)))  # of x, in the underlying
        self.m = self._count_noises()
        self.correlation, self.mixing = self._correlate()
        self._is_diagonal = self.m == self.d and (self.d == 1 or len(self.diffusion.shape) < 2)
        self._has_looked = False
        own = is_inherited(model, "add_drift", "drift")
        self.add_drift = model.add_drift if own else partial(Model.add_drift, model)
        self.is_long = max(self.d, self.m) >= _LONG

    def a(self, x: State, t: Value) -> State:
        """The drift: d values."""
        return self.for_each_component(self.drift(x, t))

    def b(self, x: State, t: Value) -> Diffusion:
        return (Diagonal if self._is_diagonal else Diffusion)(self, x, t)

    def as_state(self, rows: np.ndarray) -> Any:
        return rows if self.is_long else tuple(rows)

    def for_each_component(self, entries: Entries) -> Any:
        """A function may give one number for all."""
        if len(entries) > 1 or self.d == 1:
            return entries
        if is_stack(entries):
            return np.broadcast_to(entries, (self.d, len(entries[0])))
        return entries * self.d

    def variance_rate(self, loading: Sequence[Value]) -> Value:
        """The variance of `loading . dW` per unit time."""
        if self.model.correlation is None:
            return dot(loading, loading)
        if is_stack(loading):
            return dot(mixed := self.mixed(loading), mixed)
        rows = zip(loading, self.correlation, strict=True)
        return dot(loading, [0 if is_zero(entry) else dot(row, loading) for entry, row in rows])

    def mixed(self, z: Any) -> Any:
        """`mixing` times a stack."""
        return z if self.model.correlation is None else self._root @ z

    def say_if_wasteful(self, b: np.ndarray) -> None:
        """Once, if the matrices of some paths are one matrix with its rows scaled."""
        is_a_trial = self.diffusion.calls is not None
        if self._has_looked or is_a_trial or min(self.d, self.m) < _WASTEFUL:
            return
        self._has_looked, one, other = True, b[..., 0], b[..., -1]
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
        """For each component, one over the distance that it typically covers; 0 if it stays put."""
        ranges = self._ranges(32)
        for steps in (128, 512, 2048, 8192):  # until Euler's steps are short enough to be believed
            before, ranges = ranges, self._ranges(steps)
            if np.all(ranges < np.inf) and np.all((before <= 2 * ranges) & (ranges <= 2 * before)):
                break
        else:  # the drift is so strong that it is the way back from the start that counts
            ranges = np.abs(self.x0) + np.sqrt(self.model.T) * self._noise_at_the_start()
        return tuple(1 / size if size else 0 for size in ranges.tolist())

    def _ranges(self, steps: int) -> np.ndarray:
        """The median over a few paths, of the highest value less the lowest."""
        rng, h = np.random.default_rng(0), self.model.T / steps
        low = high = x = np.tile(np.c_[list(self.x0)], 33)
        with np.errstate(all="ignore"):
            for n in range(steps):
                state = self.as_state(x)
                dW = np.sqrt(h) * self.mixed(rng.standard_normal((self.m, 33)))
                moved = each(plus, state, self.b(state, n * h).times(dW))
                x = stack(self.add_drift(moved, self.a(state, n * h), h))
                low, high = np.minimum(low, x), np.maximum(high, x)
            return np.median(np.where(np.isfinite(high - low), high - low, np.inf), axis=1)

    def _noise_at_the_start(self) -> np.ndarray:
        rows = self.b(tuple(np.c_[list(self.x0)]), 0.0).rows()
        return np.sqrt(stack([self.variance_rate(row) for row in rows]))[:, 0]

    @property
    def paths_in_cache(self) -> float:
        """How many to step at once, so that their memory does not grow with the dimension."""
        numbers = max(self.d, self.m) if self._is_diagonal else self.d * self.m
        return max(100, _IN_CACHE // numbers) if self.is_long else np.inf

    def _count_noises(self) -> int:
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

    def _correlate(self) -> tuple[Matrix, Matrix]:
        """The correlation matrix, and a square root of it that mixes independent normals."""
        if self.model.correlation is None:
            identity: Matrix = [[0] * j + [1.0] + [0] * (self.m - j - 1) for j in range(self.m)]
            return identity, identity
        omega = np.array(self.model.correlation, dtype=float)
        if len(omega) != self.m:
            raise ValueError(
                f"correlation must be {self.m} by {self.m}, as diffusion has {self.m} Brownian "
                f"motion(s); got {len(omega)} by {len(omega)}"
            )
        # Cholesky's factor would fail for a correlation of exactly 1.
        values, vectors = np.linalg.eigh(omega)
        self._root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return omega.tolist(), self._root.tolist()


def system_of(model: Model) -> System:
    """To prepare a model takes as long as many steps. A user's may have changed since last time."""
    return _built_in(model) if type(model) in _FIXED else System(model)


_FIXED = (GBM, CIR, Heston, ClarkCameron, Basket)
_built_in = lru_cache(maxsize=32)(System)


def _without_diag(diffusion: Any, x0: State) -> Any:
    """The entries of a function that returns `np.diag(entries)`, and any other as it is."""
    if len(x0) == 1:
        return diffusion
    x, t = Stack(np.c_[list(x0)]), Stack(np.zeros(1))
    with suppress(Exception), np.errstate(all="ignore"), borrowed_global_generators(0, 0, 0, True):
        if isinstance(diffusion(x, t), DiagonalMatrix):
            return lambda x, t: diffusion(x, t).diagonal()
    return diffusion


def is_commutative(model: Model) -> bool:
    """Whether Lévy areas drop out of the model's Milstein scheme, which then has strong order 1.

    The condition is that the derivative of column j of the diffusion along column k equals that
    of column k along column j. It is tested at 64 points around the initial state, so True is
    strong evidence and not a proof.
    """
    system = System(model)
    if system.is_componentwise:
        return True
    rng = np.random.default_rng(0)
    x = tuple(v + (abs(v) or 1.0) * rng.uniform(-0.9, 0.9, 64) for v in system.x0)
    for t in np.linspace(0, model.T, 4, endpoint=False).tolist():
        with np.errstate(all="ignore"):
            slopes = [system.b(x, t).slope(k).rows() for k in range(system.m)]
        for i, j, k in np.ndindex(system.d, system.m, system.m):
            one, other = slopes[k][i][j], slopes[j][i][k]
            if j < k and not (is_zero(one) and is_zero(other)):
                scale = np.nanmax(np.abs(one) + np.abs(other))
                if np.nanmax(np.abs(one - other)) > 1e-6 * scale + 1e-10 * np.abs(x[i]).max():
                    return False
    return True
