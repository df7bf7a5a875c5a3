"""The diffusion b at one state: a matrix, or a diagonal that is never spelt out as one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, each, is_stack, plus, times
from mlmc_lab.sde.user_functions.path_function import Entries

Integrals = Callable[[int | None], State]  # for k, those of W_k dW_j; for None, of W_j dW_j


class Diffusion:
    """d rows of m values. `System.b` makes it, and it is evaluated when first needed."""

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

    def slope(self, k: int) -> "Diffusion":
        """The derivative of b along its own column k."""
        slope = type(self)(self._system, self._x, self._t)
        slope._entries = self._system.diffusion.derivative(self._x, self._t, self.column(k))
        return slope

    def milstein(self, dW: State, integrals: Integrals) -> State:
        """b ΔW, plus the sum over k of slope(k) times integrals(k). One term is held at a time."""
        kick = self.times(dW)
        for k in range(self._system.m):
            kick = each(plus, kick, self.slope(k).times(integrals(k)))
        return kick

    @cached_property
    def loading(self) -> Sequence[Value]:
        """The diffusion of the underlying: m values."""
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
        self._system.say_if_wasteful(b)
        return np.einsum("ijn,jn->in", b, dW)


class Diagonal(Diffusion):
    """Each component has a Brownian motion of its own. One entry may serve for all."""

    def column(self, k: int) -> State:
        entry = self._each(self.entries)[k]
        return tuple(entry if i == k else 0 for i in range(self._system.d))

    def milstein(self, dW: State, integrals: Integrals) -> State:
        """If each entry depends on its own component alone, that is b (ΔW + b' I)."""
        system = self._system
        if not system.is_componentwise:
            return super().milstein(dW, integrals)
        self._entries, slopes = system.diffusion.with_slopes(self._x, self._t)
        return self.times(each(plus, dW, self._product(slopes, integrals(None))))

    @cached_property
    def loading(self) -> Sequence[Value]:
        if is_stack(self.entries):
            return self._system.weights[:, np.newaxis] * self.entries
        underlying = self._system.model.underlying_of
        return [underlying(self.column(k)) for k in range(self._system.d)]

    def _product(self, entries: Entries, dW: State) -> State:
        return each(times, self._each(entries), dW)

    def _each(self, entries: Entries) -> State:
        return self._system.for_each_component(entries)
