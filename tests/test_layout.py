"""The shape of the package."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mlmc_lab as ml

PACKAGE = Path(ml.__file__).parent
ROOMS = ["cli", "course", "display", "papers", "catalogue", "applications", "sde", "estimators"]


@pytest.mark.parametrize("room", [room for room in ROOMS if list(PACKAGE.glob(f"{room}*"))])
def test_imports_point_down(room):
    for path in [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/**/*.py")]:
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        rooms = {
            n.module.split(".")[1] for n in imports if (n.module or "").startswith("mlmc_lab.")
        }
        assert not rooms & set(ROOMS[: ROOMS.index(room)]), path


def test_importing_the_package_loads_neither_the_compiler_nor_the_plotter():
    script = "import sys, mlmc_lab; print({'numba', 'matplotlib', 'IPython'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (PACKAGE.parent / "book" / "api.md").read_text()
    documented = set(re.findall(r"^- `ml\.(\w+)`", reference, re.MULTILINE))
    assert set(ml.__all__) <= documented
    assert all(getattr(ml, name) is not None for name in ml.__all__)
