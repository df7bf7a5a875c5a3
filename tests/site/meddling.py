"""Edit a chapter as a reader might: its seeds, parameters, tolerances, levels and sample counts.

Each number is changed on its own, so a value that a chapter states twice will disagree with itself.
"""

import ast
import copy
import random
from pathlib import Path

from nbformat.v4 import new_code_cell

WATCHER = Path(__file__).with_name("figure_watcher.py")

_FACTORS = {"sigma": 1.5, "r": 0.6, "xi": 1.2, "rho": 0.8, "K": 1.1, "strike": 1.1}
_FACTORS |= {"eps": 4, "tolerances": 4}  # an edited experiment runs afresh, so make it cheap
_POSITIONS = {
    "default_rng": {0: "seed"},
    "convergence_test": {1: "levels"},
    "mlmc": {1: "eps"},
    "rmse_check": {1: "eps"},
}


class _Reader(ast.NodeTransformer):
    def __init__(self, seed):
        self.random, self.edits = random.Random(seed), 0

    def change(self, name, node):
        if isinstance(node, ast.List | ast.Tuple) and name in (
            "eps",
            "tolerances",
            "sigmas",
            "xis",
        ):
            node.elts = [self.change(name if name in _FACTORS else "any", n) for n in node.elts]
        if not isinstance(node, ast.Constant) or type(node.value) not in (int, float):
            return node
        if name == "seed":
            value = self.random.randrange(10**6)
        elif name == "levels":
            value = max(node.value - 1, 2)
        elif name in _FACTORS or name == "any":
            value = node.value * _FACTORS.get(name, 1.25)
        else:
            return node
        self.edits += 1
        return ast.Name(repr(value))  # no longer a constant, so that it is changed only once

    def visit_Constant(self, node):
        is_count = type(node.value) is int and node.value >= 2000 and node.value % 1000 == 0
        self.edits += is_count
        return ast.Constant(int(node.value * self.random.uniform(0.1, 0.4))) if is_count else node

    def visit_Call(self, node):
        called = ast.unparse(node.func).rpartition(".")[2]
        for k, name in _POSITIONS.get(called, {}).items():
            node.args[k : k + 1] = [self.change(name, n) for n in node.args[k : k + 1]]
        if called == "GBM" and not node.args and not node.keywords:
            node.keywords.append(ast.keyword("sigma", ast.Constant(0.2)))
        for keyword in node.keywords:
            keyword.value = self.change(keyword.arg, keyword.value)
        return self.generic_visit(node)

    def visit_Assign(self, node):
        target = node.targets[0]
        if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
            names = map(ast.unparse, target.elts)
            node.value.elts = list(map(self.change, names, node.value.elts))
        else:
            node.value = self.change(ast.unparse(target), node.value)
        return self.generic_visit(node)

    def visit_For(self, node):
        node.iter = self.change(ast.unparse(node.target), node.iter)
        return self.generic_visit(node)


def meddle(notebook, seed):
    """The edited notebook, and the number of edits."""
    notebook, reader = copy.deepcopy(notebook), _Reader(seed)
    for cell in notebook.cells:
        if cell.cell_type == "code" and not cell.source.startswith("%%"):
            cell.source = ast.unparse(reader.visit(ast.parse(cell.source)))
    notebook.cells.insert(
        0, new_code_cell(f"__import__('runpy').run_path({str(WATCHER)!r})['install']()")
    )
    return notebook, reader.edits
