"""The diffusion b at one state. It is a matrix, or only the diagonal of a diagonal matrix."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, is_stack, per_component, plus, times
from mlmc_lab.sde.user_functions.path_function import Entries

# Given k, the integral of W_k dW_j for each j. Given None, the integral of W_j dW_j.
Integrals = Callable[[int | None], State]


class Diffusion:
    """The d-by-m matrix b(x, t). `System.b` makes it, and it is evaluated when first needed."""

    def __init__(self, system: Any, x: State, t: Value) -> None:
        self._system, self._x, self._t = system, x, t
        self._entries: Entries | None = None

    @property
    def entries(self) -> Entries:
        if self._entries is None:
            self._entries = self._system.diffusion(self._x, self._t)
        return self._entries

    def times(self, dW: State) -> State:
        """b ΔW."""
        return self._product(self.entries, dW)

    def column(self, k: int) -> State:
        return self.entries[k :: self._system.m]  # type: ignore[return-value]

    def rows(self) -> list[State]:
        return list(zip(*map(self.column, range(self._system.m)), strict=True))

    def derivative(self, k: int) -> "Diffusion":
        """The directional derivative of b in the direction of its own column k."""
        derivative = type(self)(self._system, self._x, self._t)
        derivative._entries = self._system.diffusion.derivative(self._x, self._t, self.column(k))
        return derivative

    def milstein(self, dW: State, integrals: Integrals) -> State:
        """Milstein's noise term: b ΔW plus the sum over k of derivative(k) integrals(k)."""
        noise_term = self.times(dW)
        for k in range(self._system.m):
            noise_term = per_component(plus, noise_term, self.derivative(k).times(integrals(k)))
        return noise_term

    @cached_property
    def underlying_row(self) -> Sequence[Value]:
        """The diffusion of the underlying, with a value for each of the m Brownian motions."""
        underlying, m = self._system.model.underlying_of, self._system.m
        if is_stack(self.entries):
            return underlying(np.reshape(self.entries, (self._system.d, m, -1)))
        return [underlying(self.column(k)) for k in range(m)]

    def _product(self, entries: Entries, dW: State) -> State:
        d, m = self._system.d, self._system.m
        if not is_stack(entries):
            return tuple(dot(entries[i * m : (i + 1) * m], dW) for i in range(d))
        b = np.reshape(entries, (d, m, -1))
        if b.shape[-1] == 1:
            return b[..., 0] @ dW  # type: ignore[return-value]
        self._system.warn_if_scaled_rows(b)
        return np.einsum("ijn,jn->in", b, dW)


class DiagonalDiffusion(Diffusion):
    """Each component has its own Brownian motion. A single entry stands for d equal entries."""

    def column(self, k: int) -> State:
        entry = self._diagonal(self.entries)[k]
        return tuple(entry if i == k else 0 for i in range(self._system.d))

    def milstein(self, dW: State, integrals: Integrals) -> State:
        """If entry j depends only on component j, the term is b_j (ΔW_j + b_j' I_jj)."""
        system = self._system
        if not system.is_componentwise:
            return super().milstein(dW, integrals)
        self._entries, slopes = system.diffusion.values_and_derivatives(self._x, self._t)
        return self.times(per_component(plus, dW, self._product(slopes, integrals(None))))

    @cached_property
    def underlying_row(self) -> Sequence[Value]:
        if is_stack(self.entries):
            return self._system.weights[:, np.newaxis] * self.entries
        underlying = self._system.model.underlying_of
        return [underlying(self.column(k)) for k in range(self._system.d)]

    def _product(self, entries: Entries, dW: State) -> State:
        return per_component(times, self._diagonal(entries), dW)

    def _diagonal(self, entries: Entries) -> State:
        return self._system.for_each_component(entries)
