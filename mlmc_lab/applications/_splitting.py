"""Splitting: the last step is taken many times, with the same increments for both paths."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State
from mlmc_lab.sde.stepping.one_step import LastStep

_BLOCK = 2**15  # final increments drawn at a time: this bounds the memory on fine levels


def last_normals(last: LastStep) -> State:
    """The last fine Brownian increment divided by sqrt(h), which makes it standard normal."""
    return tuple(dW / math.sqrt(last.h) for dW in last.step.parts[-1].dW)


def average_over_copies(
    payoffs: Callable[[State], list[np.ndarray]],
    first: State,
    copies: int,
    draw: Callable[[int], State],
) -> list[np.ndarray]:
    """Average `payoffs(Z)` over copies of Z: the `first`, and the rest from `draw(count)`."""
    block, totals = max(1, _BLOCK // first[0].size), payoffs(first)
    for done in range(1, copies, block):
        values = payoffs(draw(min(block, copies - done)))
        totals = [total + value.sum(axis=0) for total, value in zip(totals, values, strict=True)]
    return [total / copies for total in totals]


def count_copies(level: int, power: float) -> int:
    """2**(power * level), rounded up. The level is capped so that the cost cannot overflow."""
    return math.ceil(2.0 ** (power * min(level, 400)))


def fine_and_coarse(payoffs: list[Any], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn the stepper's list, [coarse, fine] or [fine], into the pair (fine, coarse)."""
    *coarse, fine = (np.full(n, payoff, dtype=float) for payoff in payoffs)
    return fine, coarse[0] if coarse else np.zeros(n)
