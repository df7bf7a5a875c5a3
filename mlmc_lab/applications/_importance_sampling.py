"""Importance sampling as a wrapper around an engine, so that the usual stepper can be used."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value


class ShiftedEngine:
    """An engine that adds a mean to each normal, and sums the log-likelihood ratio in `log_weight`.

    `means` has a row for each step and a column for each Brownian motion. The step's number and the
    log-weight are added to the state of each loop, so that the loops can be compiled.
    """

    def __init__(self, engine: Any, means: np.ndarray, varies: bool) -> None:
        self._engine, self._means, self._motion, self._varies = engine, means.T, 0, varies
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
        def weighted_body(packed: Any, k: Value) -> Any:
            return self._packed(body(self._unpacked(packed), k))

        return self._unpacked(self._engine.repeat(count, weighted_body, self._packed(carry)))

    def scan(self, table: Any, body: Callable[..., Any], carry: Any) -> Any:
        def weighted_body(packed: Any, row: Value) -> Any:
            carry, kept = body(self._unpacked(packed), row)
            return self._packed(carry), kept

        packed, history = self._engine.scan(table, weighted_body, self._packed(carry))
        return self._unpacked(packed), history

    def _packed(self, carry: Any) -> Any:
        return carry, self._step, self.log_weight

    def _unpacked(self, packed: Any) -> Any:
        carry, self._step, self.log_weight = packed
        return carry
