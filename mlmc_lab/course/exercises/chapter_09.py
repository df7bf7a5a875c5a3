"""Lévy areas and the Clark-Cameron barrier."""

import re
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import expect, expect_close, expect_shape


def exercise_2(with_invented_areas: Any, ratio: Any) -> None:
    expect(callable(with_invented_areas), "Pass the function itself, then the number.")
    rng, paths = np.random.default_rng(1), 20_000
    for steps in (8, 2):
        h = 1 / steps
        dW = rng.normal(0, h**0.5, (steps, 2, paths))
        ends = with_invented_areas(dW.copy(), rng)
        expect_shape(ends, (paths,), "Return X2 at the final time: one number for each path.")
        added = ends - ml.simulate(ml.ClarkCameron(), dW, "milstein")[-1, 1]
        # Euler's scheme has the same mean square distance from Milstein's as the right answer.
        # It is recognised by its difference from Milstein's, which is minus this term.
        term = dW.prod(axis=1).sum(axis=0) / 2
        euler = abs(np.mean(added * term) / np.mean(term**2) + 1) < 0.2
        expect(not euler, "These are Euler's steps. Keep the product of the increments in (9.4).")
        mistakes = [
            (0, "This is Milstein's scheme without areas. Add the invented ones."),
            (
                1 / 4,
                "Each step needs an area of its own, with variance h**2. "
                "What is its standard deviation?",
            ),
            (h, "An area enters (9.4) with a factor."),
        ]
        hint = "Follow (9.4) from (1, 1), with a fresh area for every step of every path."
        expect_close(np.mean(added**2), h / 4, hint, rel=0.1, within=1e-12, mistakes=mistakes)
    mistakes = [(1 / 4, "The true areas are still missing, and now there is a second error.")]
    hint = "The function is right. For the ratio, note that independent errors add their variances."
    expect_close(ratio, 1 / 2, hint, rel=0.15, mistakes=mistakes)


def exercise_3(diffusion_b: Any, diffusion_c: Any, commutative: Any) -> None:
    for name, diffusion, sign in [("b", diffusion_b, 1), ("c", diffusion_c, -1)]:
        expect(callable(diffusion), "Pass the two functions themselves, then the letters.")
        hint = f"In ({name}), row i and column j hold the coefficient of dW_j in dX_i."
        for x in np.array([[2.0, 3.0, 5.0], [-0.7, 0.4, 1.1]]):
            expect_close(diffusion(x, 0.0), [[1, 0], [0, 1], [sign * x[1], x[0]]], hint)
    form = 'Give just the letters of the commutative models, as text such as "ac".'
    expect(isinstance(commutative, str), form)
    letters = set("".join(w for w in re.findall(r"\w+", commutative.lower()) if w != "and"))
    expect(letters <= set("abc"), form)
    wrong = sorted(letters ^ set("ab"))
    expect(
        not wrong, f"Look again at ({', '.join(wrong)}): differentiate each column along the other."
    )
