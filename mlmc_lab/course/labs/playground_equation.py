"""Say how the playground has understood its fields, so that a reader can see a slip."""

import ast
from typing import Any

import numpy as np

import mlmc_lab as ml

from .playground_syntax import parse, plain


def describe_problem(problem: ml.Problem, texts: dict[str, str]) -> list[str]:
    """Return a sentence on the equation, and one on the quantity that is estimated."""
    model, system = problem.model, problem.stepper.system
    size = f"{_count(system.d, 'component')} and {_count(system.m, 'Brownian motion')}"
    equations, matrix = _equations(problem, texts)
    start = ", ".join(f"{value:g}" for value in system.x0)
    reads_first = system.d > 1 and not callable(problem.payoff)
    return [
        f"The equation has {size}: {';  '.join(equations)}.{matrix}",
        f"It starts from x = {start}, and ends at T = {model.T:g}. We estimate the mean of "
        f"{plain(texts['payoff'])}, discounted at the rate r = {model.r:g}."
        + " The payoff follows the path of x[0]."
        * reads_first,
    ]


def _count(n: int, noun: str) -> str:
    return f"one {noun}" if n == 1 else f"{n} {noun}s"


def _equations(problem: ml.Problem, texts: dict[str, str]) -> tuple[list[str], str]:
    """Return an equation for each component, and a sentence on any array that they refer to."""
    system, x0 = problem.stepper.system, np.array(problem.model.x0)[()]
    shape = np.shape(b0 := np.asarray(problem.model.diffusion(x0, 0.0), dtype=float))
    equations = []
    for i in range(system.d):
        terms = [f"{_entry('drift', texts, (i,) * x0.ndim)} dt"]
        for j in range(system.m) if len(shape) == 2 or system.d == 1 else [i]:
            index = (i, j)[2 - len(shape) :]
            terms.append(f"{_entry('diffusion', texts, index)} dW{f'[{j}]' * (system.m > 1)}")
        equations.append(f"dx{f'[{i}]' * x0.ndim} = {' + '.join(terms)}")
    values = f" At the start, the diffusion is {np.round(b0, 6).tolist()}."
    return equations, values * any("diffusion[" in each for each in equations)


def _entry(name: str, texts: dict[str, str], index: tuple[int, ...]) -> str:
    """Return the text of one entry of a field. If it is not written out, return its name."""
    node: Any = parse(texts[name])
    for k in index:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "np.array" and node.args:
            node = node.args[0]
        entries = node.elts if isinstance(node, ast.Tuple | ast.List) else []
        if not entries or any(isinstance(each, ast.Starred) for each in entries):
            return f"{name}{list(index)}"
        node = entries[k]
    return f"({ast.unparse(node)})"
