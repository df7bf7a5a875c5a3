"""The shape of the package: which way its imports point, and what `import mlmc_lab` loads."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mlmc_lab as ml

PACKAGE = Path(ml.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}
# Each may import those after it. "__init__" is `import mlmc_lab`, the numerical library.
ORDER = [
    *["__main__", "cli", "course", "papers", "display", "__init__", "catalogue"],
    *["applications", "sde", "estimators", "sampling"],
]


def imports_of(module, sources):
    """Every module that it imports, also inside a function or only for the type checker."""
    package, found = module.rpartition(".")[0], set()
    for node in ast.walk(ast.parse(sources[module])):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        for name in names:
            parent = name.rpartition(".")[0]
            candidates = name, f"{name}.__init__", parent, f"{parent}.__init__"
            found |= set([candidate for candidate in candidates if candidate in sources][:1])
    return found


def circle_in(sources):
    """A circle among the files and the folders that stand side by side, at any depth."""
    graph = {}
    for module in sources.keys() - {"mlmc_lab.__init__"}:  # it names `ml.plot` for type checkers
        for imported in imports_of(module, sources) - {module}:
            a, b = module.split("."), imported.split(".")
            depth = 1 + next(k for k in range(len(a)) if a[k] != b[k])
            graph.setdefault(".".join(a[:depth]), set()).add(".".join(b[:depth]))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_imports_form_a_circle():
    assert circle_in(SOURCES) is None


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("estimators.run.results", "def f():\n    from mlmc_lab.estimators.loading import load"),
        ("estimators.run.state", "if TYPE_CHECKING:\n    from .loop import Checkpoint"),
        ("sde.dynamics.diffusion", "from . import system"),
        ("sde.models", "import mlmc_lab.sde.problem"),
        ("sde.dynamics.engine", "from ..stepping import couplings"),
        ("sde.user_functions.dual", "from ..dynamics import engine"),  # of folders, not of files
    ],
)
def test_every_kind_of_circle_is_found(module, line):
    module = f"mlmc_lab.{module}"
    assert circle_in(SOURCES | {module: f"{SOURCES[module]}\n{line}"})


def test_imports_point_down():
    def rank(module):
        name = module.split(".")[1]
        return ORDER.index(name) if name in ORDER or name[0] != "_" else len(ORDER)

    for module in SOURCES.keys() - {"mlmc_lab.__init__"}:
        upward = [each for each in imports_of(module, SOURCES) if rank(each) < rank(module)]
        assert not upward, module


def private_attributes(source):
    """Those that it defines, and those that it reads."""
    defined, read = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined.add(node.attr)
        elif isinstance(node, ast.Attribute):
            read.add(node.attr)
    private = {name for name in defined | read if name[0] == "_" and name[-1] != "_"}
    return defined & private, read & private


def test_no_folder_reads_a_private_attribute_of_another():
    defined, read = {}, {}
    for module, source in SOURCES.items():
        for table, names in zip((defined, read), private_attributes(source), strict=True):
            table.setdefault(module.rpartition(".")[0], set()).update(names)
    ours = set().union(*defined.values())
    foreign = {folder: names & ours - defined[folder] for folder, names in read.items()}
    assert not any(foreign.values()), foreign


def test_importing_the_package_loads_only_the_numerical_library():
    script = "import sys, mlmc_lab; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unwanted = ("mlmc_lab.course", "mlmc_lab.papers", "mlmc_lab.display", "mlmc_lab.cli")
    unwanted += ("numba", "matplotlib", "IPython", "scipy")
    assert "mlmc_lab.sde.problem" in loaded
    assert [name for name in loaded if name.startswith(unwanted)] == []


def test_the_package_holds_nothing_of_the_website():
    assert not [path for path in PACKAGE.rglob("*") if path.suffix in (".js", ".css", ".svg")]
    for module, source in SOURCES.items():
        assert not any(f"{word} sphinx" in source for word in ("import", "from")), module
