"""The shape of the package."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mlmc_lab as ml

PACKAGE = Path(ml.__file__).parent
ROOMS = [
    *["cli", "course", "papers", "display", "catalogue"],
    *["applications", "sde", "estimators", "sampling"],
]


def rooms_imported(source, package):
    """`import mlmc_lab`, or a public name from it, counts as an import of the top."""
    for node in ast.walk(ast.parse(source)):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            modules = [f"{base}.{alias.name}" for alias in node.names]
        for first, *rest in (module.split(".") for module in modules):
            if first == "mlmc_lab" and not (rest and rest[0].startswith("_")):
                yield rest[0] if rest and rest[0] in ROOMS else "top"


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    paths = [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/**/*.py")]
    assert paths
    for path in paths:
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        imported = set(rooms_imported(path.read_text(encoding="utf-8"), package))
        assert imported <= set(ROOMS[ROOMS.index(room) :]), path


@pytest.mark.parametrize(
    ("line", "room"),
    [
        ("def f():\n    import mlmc_lab as ml", "top"),
        ("from mlmc_lab import mlmc", "top"),
        ("from mlmc_lab import display", "display"),
        ("import mlmc_lab.papers.claims", "papers"),
        ("from ..course import cells", "course"),
    ],
)
def test_every_form_of_import_is_seen(line, room):
    assert list(rooms_imported(line, "mlmc_lab.sde")) == [room]


def test_importing_the_package_loads_neither_the_compiler_nor_the_plotter():
    script = "import sys, mlmc_lab; print({'numba', 'matplotlib', 'IPython'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (PACKAGE.parent / "book" / "api.md").read_text()
    documented = set(re.findall(r"^- `ml\.(\w+)`", reference, re.MULTILINE))
    assert set(ml.__all__) <= documented
    assert all(getattr(ml, name) is not None for name in ml.__all__)
