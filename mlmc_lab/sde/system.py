"""A model in one standard form: d components driven by m Brownian motions."""

from collections.abc import Sequence

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, is_zero
from mlmc_lab.sde.functions import Entries, PathFunction
from mlmc_lab.sde.models import SDE, Model

Matrix = list[list[Value]]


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
        users = isinstance(model, SDE) or not type(model).__module__.startswith("mlmc_lab.")
        self.drift, self.diffusion = (
            PathFunction(f"{f}(x, t)", getattr(model, f), self.x0, self.is_scalar, model.T, users)
            for f in ("drift", "diffusion")
        )
        if self.drift.shape not in [(), (self.d,)]:
            raise ValueError(f"drift must return {self.d} number(s), got shape {self.drift.shape}")
        self.weights = np.array(model._underlying(list(np.eye(self.d))))  # of x, in the underlying
        self.m = self._count_noises()
        self.correlation, self.mixing = self._correlate()

    def a(self, x: State, t: Value) -> list[Value]:
        """The drift: d values."""
        entries = self.drift(x, t)
        return entries if self.drift.shape else entries * self.d

    def b(self, x: State, t: Value) -> Matrix:
        """The diffusion: d rows of m values."""
        return self._as_matrix(self.diffusion(x, t))

    def b_slopes(self, x: State, t: Value, b: Matrix) -> list[Matrix]:
        """For each k, the derivative of b along its own column k."""
        columns = zip(*b, strict=True)
        return [self._as_matrix(self.diffusion.derivative(x, t, column)) for column in columns]

    def loading(self, b: Matrix) -> list[Value]:
        """The diffusion of the underlying: m values."""
        return [self.model._underlying(column) for column in zip(*b, strict=True)]

    def variance_rate(self, loading: Sequence[Value]) -> Value:
        """The variance of `loading . dW` per unit time."""
        if self.model.correlation is None:
            return dot(loading, loading)
        return dot(loading, [dot(row, loading) for row in self.correlation])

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

    def _as_matrix(self, entries: Entries) -> Matrix:
        if len(entries) == self.d * self.m:
            return [entries[i * self.m : (i + 1) * self.m] for i in range(self.d)]
        diagonal = entries if self.diffusion.shape else entries * self.d
        return [[diagonal[i] if i == j else 0 for j in range(self.d)] for i in range(self.d)]

    def _correlate(self) -> tuple[Matrix, Matrix]:
        """The correlation matrix, and a square root of it that mixes independent normals."""
        if self.model.correlation is None:
            identity = [[1.0 if j == k else 0 for k in range(self.m)] for j in range(self.m)]
            return identity, identity
        omega = np.array(self.model.correlation, dtype=float)
        if len(omega) != self.m:
            raise ValueError(
                f"correlation must be {self.m} by {self.m}, as diffusion has {self.m} Brownian "
                f"motion(s); got {len(omega)} by {len(omega)}"
            )
        # Cholesky's factor would fail for a correlation of exactly 1.
        values, vectors = np.linalg.eigh(omega)
        return omega.tolist(), (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T).tolist()


def is_commutative(model: Model) -> bool:
    """Whether Lévy areas drop out of the model's Milstein scheme, which then has strong order 1.

    The condition is that the derivative of column j of the diffusion along column k equals that
    of column k along column j. It is tested at 64 points around the initial state, so True is
    strong evidence and not a proof.
    """
    system = System(model)
    rng = np.random.default_rng(0)
    x = tuple(v + (abs(v) or 1.0) * rng.uniform(-0.9, 0.9, 64) for v in system.x0)
    for t in np.linspace(0, model.T, 4).tolist():
        with np.errstate(all="ignore"):
            slopes = system.b_slopes(x, t, system.b(x, t))
        for i, j, k in np.ndindex(system.d, system.m, system.m):
            one, other = slopes[k][i][j], slopes[j][i][k]
            if j < k and not (is_zero(one) and is_zero(other)):
                scale = np.nanmax(np.abs(one) + np.abs(other))
                if np.nanmax(np.abs(one - other)) > 1e-6 * scale + 1e-10 * np.abs(x[i]).max():
                    return False
    return True
