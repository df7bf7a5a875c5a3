"""Copy the book's notebooks to a student's folder."""

import itertools
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from mlmc_lab.course import _api_reference

_PACKAGE = Path(__file__).parents[1]
_CHAPTERS = "[0-9][0-9]-*.ipynb"


class Handout(NamedTuple):
    """The names of the files that were written, and of those that were left as they were."""

    written: list[str]
    kept: list[str]  # these already existed, and differ from the book's


def book_folder() -> Path:
    """Find the chapters: inside the package if it was installed, or beside it in a checkout."""
    for folder in (_PACKAGE / "_book", _PACKAGE.parent / "book"):
        if chapters(folder):
            return folder
    raise FileNotFoundError("this installation of mlmc-lab lacks the chapters: install it again")


def chapters(folder: Path) -> list[Path]:
    return sorted(folder.glob(_CHAPTERS))


def hand_out(folder: Path, *, solutions: bool = True) -> Handout:
    """Write the chapters, and the pages that they link to. No existing file is touched."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    handout = Handout([], [])
    for source in sorted(book_folder().iterdir()):
        if source.suffix not in (".ipynb", ".md", ".bib"):
            continue
        content, target = _copy_for_student(source, solutions), folder / source.name
        if _create(target, content):
            handout.written.append(source.name)
        elif not target.is_file() or target.read_bytes() != content:
            handout.kept.append(source.name)
    return handout


def _copy_for_student(source: Path, solutions: bool) -> bytes:
    """Return the content of the student's copy of a file."""
    content = source.read_bytes()
    if source.name == "api.md":
        return _api_reference.expand(content.decode(), _api_reference.as_markdown).encode()
    if source.suffix != ".ipynb":
        return content
    if not solutions:
        return _without_solutions(content)
    notebook = json.loads(content)
    for cell in filter(_is_solution, notebook["cells"]):
        if cell["cell_type"] == "code":  # the stored output would give the answer away
            cell |= {"outputs": [], "execution_count": None}
    return _notebook_bytes(notebook)


def _notebook_bytes(notebook: dict[str, Any]) -> bytes:
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()


def _create(path: Path, content: bytes) -> bool:
    """Write a new file completely or not at all. Return False if the file already exists."""
    if os.path.lexists(path):
        return False
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()  # a half-written chapter would never be replaced
        raise
    return True


def _without_solutions(stored: bytes) -> bytes:
    """Remove the solutions from a notebook. An exercise without code gets a cell for its answer."""
    notebook = json.loads(stored)
    cells: list[dict[str, Any]] = []
    for is_solution, run in itertools.groupby(notebook["cells"], _is_solution):
        if not is_solution:
            cells += run
        elif cells[-1]["cell_type"] == "markdown":
            blank = {"cell_type": "markdown", "metadata": {}, "source": ["*Your answer:*"]}
            cells.append(blank | {"id": next(run)["id"]})
    return _notebook_bytes(notebook | {"cells": cells})


def _is_solution(cell: dict[str, Any]) -> bool:
    return "solution" in cell["metadata"].get("tags", [])
