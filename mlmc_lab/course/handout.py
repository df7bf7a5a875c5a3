"""Copy the book's notebooks to a student's folder."""

import itertools
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from mlmc_lab.course import _api_reference
from mlmc_lab.course.text import landing
from mlmc_lab.course.text.book import CHAPTERS, Book

_PACKAGE = Path(__file__).parents[1]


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
    return sorted(folder.glob(CHAPTERS))


def hand_out(folder: Path, *, solutions: bool = True) -> Handout:
    """Write the chapters, and the pages that they link to. No existing file is touched."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    handout, book = Handout([], []), Book(book_folder())
    for source in sorted(book_folder().iterdir()):
        if source.suffix not in (".ipynb", ".md", ".bib"):
            continue
        content, target = _copy_for_student(source, book, solutions), folder / source.name
        if _create(target, content):
            handout.written.append(source.name)
        elif not target.is_file() or target.read_bytes() != content:
            handout.kept.append(source.name)
    return handout


def _copy_for_student(source: Path, book: Book, solutions: bool) -> bytes:
    """Return the content of the student's copy of a file."""
    text = source.read_text(encoding="utf-8")
    if source.suffix == ".md":
        text = book.page_for_jupyter(text, source.name)
    if source.name == "api.md":
        text = _api_reference.expand(text, _api_reference.as_markdown)
    if source.suffix == ".ipynb":
        notebook = book.notebook_for_jupyter(text, source.name)
        notebook["cells"] = _cells_for_student(notebook["cells"], solutions)
        text = json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"
    return landing.link_to_cells(text, book.cell_ids).encode()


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


def _cells_for_student(stored: list[dict[str, Any]], solutions: bool) -> list[dict[str, Any]]:
    """Give each exercise without code a cell for its answer, and keep or remove the solutions."""
    cells: list[dict[str, Any]] = []
    for is_solution, run in itertools.groupby(stored, _is_solution):
        if not is_solution:
            cells += run
            continue
        if cells[-1]["cell_type"] == "markdown":
            blank = {"cell_type": "markdown", "metadata": {}, "source": ["*Your answer:*"]}
            cells.append(blank | {"id": f"{cells[-1]['id']}-answer"})
        if solutions:
            cells += map(_without_output, run)  # which would give the answer away
    return cells


def _without_output(cell: dict[str, Any]) -> dict[str, Any]:
    return cell | {"outputs": [], "execution_count": None} if "outputs" in cell else cell


def _is_solution(cell: dict[str, Any]) -> bool:
    return "solution" in cell["metadata"].get("tags", [])
