"""What an engine must provide, and the reference engine, which is NumPy."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, stack

Carry = TypeVar("Carry")

NEGLIGIBLE = 2.0**-60  # a probability that is lost in the rounding error of any sum


def fair_binomial(trials: int) -> np.ndarray:
    """The probabilities of 0, 1, ..., `trials` heads, built outwards from the likeliest."""
    k = np.arange((trials + 1) // 2, trials)
    upper = np.cumprod(np.append(1.0, (trials - k) / (k + 1)))
    weights = np.append(upper[::-1], upper[1 - trials % 2 :])
    return weights / weights.sum()


class Engine(Protocol):
    """Random numbers, one for each path, and a loop. The rest is plain arithmetic."""

    def normal(self) -> Value: ...

    def exponential(self) -> Value: ...

    def binomial(self, trials: int) -> Value:
        """The number of heads in `trials` tosses of a fair coin."""

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        """`for k in range(count): carry = body(carry, k)`, where `carry` is nested tuples."""

    def scan(
        self,
        table: Sequence[State],
        body: Callable[[Carry, State], tuple[Carry, State]],
        carry: Carry,
    ) -> tuple[Carry, list[State]]:
        """`for row in table: carry, kept = body(carry, row)`, with a list of all that was kept."""


class NumpyEngine:
    """Each value is an array with an entry for each of n paths."""

    def __init__(self, n: int | tuple[int, ...], rng: np.random.Generator) -> None:
        self.n, self.rng = n, rng

    def normal(self) -> Value:
        return self.rng.standard_normal(self.n)

    def normals(self, m: int) -> np.ndarray:
        """The next m, as a stack."""
        return self.rng.standard_normal((m, *np.atleast_1d(self.n)))

    def replay(self, walks: Sequence[Callable[[Any], Carry]]) -> list[Carry]:
        """Run each of the `walks` on the same random numbers."""
        start, results = self.rng.bit_generator.state, []
        for walk in walks:
            self.rng.bit_generator.state = start
            results.append(walk(self))
        return results

    def exponential(self) -> Value:
        return self.rng.standard_exponential(self.n)

    def binomial(self, trials: int) -> Value:
        return self.rng.binomial(trials, 0.5, self.n).astype(float)

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        for k in range(count):
            carry = body(carry, k)
        return carry

    def scan(
        self,
        table: Sequence[State],
        body: Callable[[Carry, State], tuple[Carry, State]],
        carry: Carry,
    ) -> tuple[Carry, list[State]]:
        history = []
        for row in table:
            carry, kept = body(carry, row)
            history.append(kept)
        return carry, history


class Given(NumpyEngine):
    """An engine that hands out the given values, one for each draw."""

    def __init__(self, draws: Iterable[Value]) -> None:
        self._draws = iter(draws)

    def normal(self) -> Value:
        return next(self._draws)

    exponential = normal

    def normals(self, m: int) -> np.ndarray:
        return stack([self.normal() for _ in range(m)])

    def binomial(self, trials: int) -> Value:
        return next(self._draws).astype(float)
