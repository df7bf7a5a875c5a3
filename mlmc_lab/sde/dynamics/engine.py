"""What an engine must provide, and the reference engine, which is NumPy."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, stack

Carry = TypeVar("Carry")

NEGLIGIBLE = 2.0**-60  # a probability this small is below the rounding error of any sum


def fair_binomial(trials: int) -> np.ndarray:
    """The probabilities of 0, 1, ..., `trials` heads. Starting at the mode avoids overflow."""
    k = np.arange((trials + 1) // 2, trials)
    upper = np.cumprod(np.append(1.0, (trials - k) / (k + 1)))
    weights = np.append(upper[::-1], upper[1 - trials % 2 :])
    return weights / weights.sum()


class Engine(Protocol):
    """An engine supplies random numbers, one for each path, and loops. The rest is arithmetic."""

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
        """`for row in table: carry, output = body(carry, row)`. Also returns all the outputs."""


class NumpyEngine:
    """Each value is an array with an entry for each of n paths."""

    def __init__(self, n: int | tuple[int, ...], rng: np.random.Generator) -> None:
        self.n, self.rng = n, rng

    def normal(self) -> Value:
        return self.rng.standard_normal(self.n)

    def normals(self, m: int) -> np.ndarray:
        """The next m normal numbers of each path, as an array with m rows."""
        return self.rng.standard_normal((m, *np.atleast_1d(self.n)))

    def replay(self, simulations: Sequence[Callable[[Any], Carry]]) -> list[Carry]:
        """Run each of the `simulations` on the same random numbers."""
        start, results = self.rng.bit_generator.state, []
        for simulate in simulations:
            self.rng.bit_generator.state = start
            results.append(simulate(self))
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
        outputs = []
        for row in table:
            carry, output = body(carry, row)
            outputs.append(output)
        return carry, outputs


class PrescribedEngine(NumpyEngine):
    """An engine that returns the given values in order, in place of random numbers."""

    def __init__(self, draws: Iterable[Value]) -> None:
        self._draws = iter(draws)

    def normal(self) -> Value:
        return next(self._draws)

    exponential = normal

    def normals(self, m: int) -> np.ndarray:
        return stack([self.normal() for _ in range(m)])

    def binomial(self, trials: int) -> Value:
        return next(self._draws).astype(float)
