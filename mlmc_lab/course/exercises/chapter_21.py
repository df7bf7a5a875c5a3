"""Reaction networks."""

from typing import Any

import numpy as np

from mlmc_lab.applications import ReactionNetwork
from mlmc_lab.course.expect import expect, expect_close, expect_type


def exercise_1(leap_mean: Any) -> None:
    expect(callable(leap_mean), "Pass the function itself, not the result of calling it.")
    for size, h in [(1000, 1 / 4), (60, 1 / 32), (7, 1 / 5)]:
        mistakes = [
            (size / np.e, "That is the mean of the exact process. A leap freezes the rate."),
            (size * (1 - h), "That is the mean after one leap."),
        ]
        hint = "A Poisson count has the mean rate times h, and there are 1 / h leaps."
        expect_close(leap_mean(size, h), size * (1 - h) ** (1 / h), hint, mistakes=mistakes)


def exercise_3(school: Any) -> None:
    expect_type(school, ReactionNetwork, "`school` should be a `ReactionNetwork`.")
    expect(school.T == 2, "The question is about the time T = 2.")
    expect(sum(school.x0) == 60, "The three who are ill are among the 60.")
    expect(school.exact is not None, "The counts grow without bound: check the signs in `changes`.")

    def mean(species: int) -> float:
        changes, payoff = [[-1, 1], [0, -1]], lambda x: x[species]
        network = ReactionNetwork(
            [57, 3], changes, lambda x: [x[0] * x[1] / 20, x[1]], T=2, payoff=payoff
        )
        return network.exact or 0.0

    hint = "An infection turns one susceptible pupil into an ill one. Those who recover are immune."
    mistakes = [(mean(0), "That is the mean number still susceptible. Set `payoff`.")]
    expect_close(school.exact, mean(1), hint, rel=1e-4, mistakes=mistakes)
