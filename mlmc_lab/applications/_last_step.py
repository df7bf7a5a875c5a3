"""Splitting: many copies of the last fine increment, shared by the fine and the coarse path."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State
from mlmc_lab.sde.stepping.one_step import LastStep

_BLOCK = 2**15  # final increments drawn at a time: this bounds the memory on fine levels


def last_normals(last: LastStep) -> State:
    """The last fine increment, over the root of its step."""
    return tuple(dW / math.sqrt(last.h) for dW in last.step.parts[-1].dW)


def split(
    payoffs: Callable[[State], list[np.ndarray]],
    first: State,
    copies: int,
    more: Callable[[int], State],
) -> list[np.ndarray]:
    """Each path's payoff, averaged over copies of the normals: the `first`, and `more(count)`."""
    block, totals = max(1, _BLOCK // first[0].size), payoffs(first)
    for done in range(1, copies, block):
        values = payoffs(more(min(block, copies - done)))
        totals = [total + value.sum(axis=0) for total, value in zip(totals, values, strict=True)]
    return [total / copies for total in totals]


def count_copies(level: int, power: float) -> int:
    """About (T / h)**power. The level is capped so that an absurd one meets the cost limit."""
    return math.ceil(2.0 ** (power * min(level, 400)))


def fine_and_coarse(payoffs: list[Any], n: int) -> tuple[np.ndarray, np.ndarray]:
    """From the stepper's order, in which any coarse path is first, to the sampler contract's."""
    *coarse, fine = (np.full(n, payoff, dtype=float) for payoff in payoffs)
    return fine, coarse[0] if coarse else np.zeros(n)
