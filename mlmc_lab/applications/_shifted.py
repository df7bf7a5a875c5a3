"""Importance sampling as an engine, so that it needs no loop over the steps of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value


class Shifted:
    """An engine whose normals have a row of means for each step. Its loops carry their weight."""

    def __init__(self, engine: Any, means: np.ndarray, pieces: int) -> None:
        self._engine, self._means, self._motion, self._varies = engine, means.T, 0, pieces > 1
        self._step: Value = 0.0
        self.log_weight: Value = 0.0

    def normal(self) -> Value:
        means = self._means[self._motion]
        mean = self._mean(means) if self._varies else means[0]
        z = mean + self._engine.normal()
        self.log_weight = self.log_weight + mean * (mean / 2 - z)  # Theorem 23.2
        self._motion = (self._motion + 1) % len(self._means)
        if self._varies and not self._motion:
            self._step = self._step + 1.0
        return z

    def _mean(self, means: np.ndarray) -> Value:
        if isinstance(self._step, float):
            return means[int(self._step)]
        return np.interp(self._step, np.arange(len(means)), means)

    def repeat(self, count: int, body: Callable[..., Any], carry: Any) -> Any:
        def turn(both: Any, k: Value) -> Any:
            return self._packed(body(self._unpacked(both), k))

        return self._unpacked(self._engine.repeat(count, turn, self._packed(carry)))

    def scan(self, table: Any, body: Callable[..., Any], carry: Any) -> Any:
        def turn(both: Any, row: Value) -> Any:
            carry, kept = body(self._unpacked(both), row)
            return self._packed(carry), kept

        both, history = self._engine.scan(table, turn, self._packed(carry))
        return self._unpacked(both), history

    def _packed(self, carry: Any) -> Any:
        return carry, self._step, self.log_weight

    def _unpacked(self, both: Any) -> Any:
        carry, self._step, self.log_weight = both
        return carry
