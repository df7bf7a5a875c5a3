"""More than one index."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.exercises._one_level import expect_mean
from mlmc_lab.course.expect import expect, expect_shape


def exercise_3(calls: Any) -> None:
    expect(callable(calls), "Pass the function itself, not the result of calling it.")
    for nodes, n in [(np.linspace(0, 1, 5), 50_000), (np.array([0.1, 0.4, 0.6]), 20_000)]:
        values = np.asarray(calls(nodes, n, np.random.default_rng(1)), dtype=float)
        expect_shape(
            values, (n, nodes.size), "Return a row for each sample and a column for each node."
        )
        hint = "Each row is the payoff of its own final price, drawn from rng, and not a price."
        expect(np.ptp(values[:, 0]) > 0, hint)
        for strike, column in zip(0.5 + nodes, values.T, strict=True):
            hint = (
                f"That is for the strike {strike:g}, which is 1/2 plus the node. Did you discount?"
            )
            expect_mean(column, ml.Problem(ml.GBM(), ml.Call(strike)).exact, hint)
        expect(
            np.all(np.diff(values) <= 0), "One row must use the same final price for every strike."
        )
