"""Models with many components: the same paths as one by one, at no more cost than they need."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.sde.dynamics import system

D = 7
SIGMA, OMEGA = np.linspace(0.1, 0.4, D), 0.3 + 0.7 * np.eye(D)
A = np.random.default_rng(1).normal(0, 0.2, (D, D))


def in_place(x, t):
    y = alias = 0.2 * x
    y += 0.1 * t
    return alias


DIFFUSIONS = {
    "componentwise": lambda x, t: SIGMA * np.sqrt(1 + x**2),
    "diag": lambda x, t: np.diag(SIGMA * x),
    "one for all": lambda x, t: 0.2 * np.linalg.norm(x),
    "neighbours": lambda x, t: SIGMA * np.roll(x, 1) + 0.1 * np.cumsum(x)[::-1] / x.size,
    "mean field": lambda x, t: x * (0.1 if x.mean() > 1 else 0.3 * np.sum(x > 1) / len(x)),
    "table": lambda x, t: np.interp(x, [0, 1, 2], [0.1, 0.3, 0.2]) * x,
    "in place": in_place,
    "by components": lambda x, t: [max(xi, 1) * s for xi, s in zip(x, SIGMA, strict=True)],
    "largest": lambda x, t: SIGMA * x.max(),
    "not plain": lambda x, t: SIGMA * np.cbrt(1 + x * x),
    "constant matrix": lambda x, t: A,
    "scaled matrix": lambda x, t: np.diag(x) @ A,
    "matrix": lambda x, t: np.sin(x @ A)[:, np.newaxis] * A,
}


def drift(x, t):
    return A @ x - t * np.dot(x, x) / 9


def milstein_by_hand(model, dW):
    """With every matrix spelt out, and derivatives by differences."""

    def b(x, t):
        value = np.array(model.diffusion(x, t), dtype=float)
        return value if value.ndim == 2 else np.diag(value * np.ones(D))

    x, h = np.array(model.x0), 1 / len(dW)
    for n, w in enumerate(dW):
        t, B = n * h, b(x, n * h)
        slopes = [(b(x + 1e-6 * column, t) - b(x - 1e-6 * column, t)) / 2e-6 for column in B.T]
        second = np.einsum("kij,jk->i", slopes, np.outer(w, w) - OMEGA * h) / 2
        x = x + model.drift(x, t) * h + B @ w + second
    return x


@pytest.mark.parametrize("name", DIFFUSIONS)
def test_milstein_steps_are_those_of_the_formula(name):
    model = ml.SDE(drift, DIFFUSIONS[name], np.linspace(0.83, 1.21, D), 1, OMEGA)
    problem = ml.Problem(model, lambda x: x @ SIGMA, "milstein", engine="numpy", steps=3)
    z = np.random.default_rng(1).standard_normal((9, 3, D))
    dW = z @ np.array(problem.stepper.system.correlation_root) / np.sqrt(3)
    expected = np.array([milstein_by_hand(model, path) for path in dW])
    stacked, _ = problem.from_cube(0, ndtr(z.reshape(9, -1)), "sequential")
    np.testing.assert_allclose(stacked, expected @ SIGMA, rtol=1e-7)
    one_by_one = ml.simulate(model, np.moveaxis(dW, 0, -1), "milstein")[-1]
    np.testing.assert_allclose(one_by_one.T, expected, rtol=1e-7)
    as_one = problem.stepper.system.diffusion._takes_stacks
    assert as_one == (name not in ("by components", "not plain"))


PAYOFFS = [
    ml.Asian(1),
    ml.Lookback(),
    ml.Digital(1),
    ml.DownAndOut(1, 0.9),
    lambda x: max(x.max() - 1, 0),
    ml.PathPayoff(lambda path: path.integral(lambda x, t: x @ x) + path.state[3]),
]


@pytest.mark.parametrize("diffusion", ["componentwise", "scaled matrix"])
@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "milstein", "coupling": "antithetic"},
        {"scheme": "tamed", "payoff": [*PAYOFFS, ml.PathPayoff(lambda path: path.at(0.3))]},
        {"payoff": ml.Call(1), "noise": "binomial", "depth": 4},
    ],
)
def test_stacks_change_no_sample(diffusion, options, monkeypatch):
    model = ml.SDE(drift, DIFFUSIONS[diffusion], np.ones(D), 1, OMEGA, underlying=np.ones(D) / D)

    def samples():
        problem = ml.Problem(**{"model": model, "payoff": PAYOFFS, "engine": "numpy"} | options)
        return [problem(level, 20, np.random.default_rng(1)) for level in (0, 1)]

    stacked = samples()
    monkeypatch.setattr(system, "_HIGH_DIMENSION", 99)
    np.testing.assert_allclose(stacked, samples(), rtol=1e-9, atol=1e-12)


def assets(d, diffusion=lambda x, t: 0.2 * x, rho=0.3):
    omega = rho + (1 - rho) * np.eye(d) if rho else None
    model = ml.SDE(lambda x, t: 0.05 * x, diffusion, np.ones(d), 1, omega, r=0.05)
    return ml.Problem(model, lambda x: np.maximum(np.exp(np.log(abs(x)).mean()) - 1, 0), "milstein")


@pytest.mark.parametrize("d", [50, 500])
def test_a_geometric_basket_has_its_closed_form(d):
    variance = 0.04 * (0.3 + 0.7 / d)
    exact = ml.Problem(ml.GBM(sigma=variance**0.5, q=(0.04 - variance) / 2), ml.Call(1)).exact
    result = ml.mlmc(assets(d), 5e-4, seed=1)
    assert result.converged and abs(result.estimate - exact) < 3 * 5e-4


@pytest.mark.parametrize(
    "diffusion", [lambda x, t: 0.2 * x, lambda x, t: np.diag(0.2 * x), lambda x, t: x * x.mean()]
)
def test_diagonal_noise_holds_no_matrix_for_each_path(diffusion):
    d, n = 200, 100
    problem = replace(assets(d, diffusion), engine="numpy")
    tracemalloc.start()
    problem(1, n, np.random.default_rng(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 8 * d * n  # a matrix for each path would be 200 such arrays


def test_the_calls_of_a_componentwise_diffusion_do_not_grow_with_the_dimension():
    def calls(d):
        seen = []
        problem = assets(d, lambda x, t: seen.append(0) or 0.2 * x, rho=0)
        for _ in range(2):  # the first makes the trials
            seen.clear()
            problem(2, 10, np.random.default_rng(1))
        return len(seen)

    assert calls(100) == calls(500) == 4 + 2  # once in each fine and each coarse step


@pytest.mark.parametrize("k", range(D))
def test_one_entry_that_reads_another_component_is_noticed(k):
    def diffusion(x, t):
        return [x[i - 3] if i == k and t > 0.99 and x[0] > 50 else x[i] for i in range(D)]

    assert not system.System(ml.SDE(drift, diffusion, np.ones(D))).is_componentwise


def test_correlation_that_is_hidden_in_a_matrix_is_pointed_out_once():
    L, rng = np.linalg.cholesky(0.3 + 0.7 * np.eye(20)), np.random.default_rng(1)
    scaled, full = lambda x, t: np.diag(0.2 * x) @ L, lambda x, t: 0.2 * x * L
    with pytest.warns(ml.SlowFunctionWarning, match="correlation=L @ L.T") as said:
        for diffusion in (scaled, full):
            replace(assets(20, diffusion, rho=0), engine="numpy")(1, 10, rng)
    assert len(said) == 1
