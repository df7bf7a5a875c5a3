"""The copies that students get."""

import inspect
import re
import subprocess
import sys

import nbformat
import pytest
from nbconvert import HTMLExporter

import mlmc_lab as ml
from mlmc_lab import cli
from mlmc_lab.course import handout

BOOK = handout.book_folder()


def cells(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    return notebook.cells


def test_the_student_edition_lacks_the_solutions_and_nothing_else(tmp_path):
    handout.hand_out(tmp_path / "full")
    handout.hand_out(tmp_path, solutions=False)
    for chapter in handout.chapters(tmp_path / "full"):
        asked = [c for c in cells(chapter) if "solution" not in c.metadata.get("tags", [])]
        assert cells(tmp_path / chapter.name) == asked != cells(chapter)
        assert "<summary>Solution" not in (tmp_path / chapter.name).read_text(encoding="utf-8")


def test_the_full_edition_has_the_solutions_but_not_what_they_print(tmp_path):
    handout.hand_out(tmp_path)
    for chapter in handout.chapters(BOOK):
        copy = [c for c in cells(tmp_path / chapter.name) if c.source != "*Your answer:*"]
        assert words(copy) == words(cells(chapter))
        assert ": correct." not in str([cell.get("outputs") for cell in copy])


def words(cells):
    """The words of a chapter, without its setup cell, its HTML tags and its links' addresses."""
    text = " ".join(cell.source for cell in cells if "setup" not in cell.metadata.get("tags", []))
    text = re.sub(r"<details [^>]*style=.*|</?(a|div|details)\b[^>]*>|\]\([^)]*\)", "", text)
    return re.findall(r"\w+", text)


@pytest.mark.parametrize("solutions", [True, False])
def test_an_answer_on_paper_has_a_cell_that_is_exported(tmp_path, solutions):
    handout.hand_out(tmp_path, solutions=solutions)
    notebook = nbformat.read(next(tmp_path.glob("09-*")), as_version=4)
    answers = [cell for cell in notebook.cells if cell.source == "*Your answer:*"]
    for cell in answers:
        cell.source = "What I worked out"
    page, _ = HTMLExporter().from_notebook_node(notebook)
    assert page.count("What I worked out") == len(answers) > 0


def test_the_appendices_read_well_without_the_site(tmp_path):
    handout.hand_out(tmp_path)
    for page in tmp_path.glob("*.md"):
        assert "```{" not in page.read_text(encoding="utf-8"), page.name
    reference = (tmp_path / "api.md").read_text(encoding="utf-8")
    assert "mlmc_lab.GBM(s0=1.0, r=0.05" in reference and inspect.getdoc(ml.mlmc) in reference


def test_the_student_edition_uses_no_name_that_only_a_solution_defines(tmp_path):
    handout.hand_out(tmp_path, solutions=False)
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_a_second_handout_restores_what_is_missing_and_touches_nothing_else(tmp_path):
    first = handout.hand_out(tmp_path)
    changed, deleted, linked, *_ = handout.chapters(tmp_path)
    changed.write_text("my work")
    deleted.unlink()
    linked.unlink()
    linked.symlink_to(tmp_path / "elsewhere")
    assert handout.hand_out(tmp_path) == ([deleted.name], [changed.name, linked.name])
    assert changed.read_text() == "my work" and not (tmp_path / "elsewhere").exists()
    assert {"notation.md", "references.bib", "scoreboard.ipynb"} < set(first.written)


def test_a_file_is_not_a_folder(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert cli.main(["notebooks", str(tmp_path / "notes")]) == 2
    assert "is a file, not a folder" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="there the command is not replaced")
def test_lab_fills_only_a_folder_without_chapters(tmp_path, monkeypatch):
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.execv", lambda _, command: sys.exit(started.append(command)))
    with pytest.raises(SystemExit):
        cli.main(["lab", "--no-solutions", "--", "--port=9"])
    first, *rest = handout.chapters(tmp_path / "mlmc-book")
    assert str(first) in started[0] and started[0][-1] == "--port=9"
    assert b"Solution" not in first.read_bytes()
    rest[0].unlink()
    with pytest.raises(SystemExit):
        cli.main(["lab"])
    assert not rest[0].exists()


def test_lab_says_how_to_get_jupyterlab(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    assert cli.main(["lab"]) == 2
    assert "pip install jupyterlab" in capsys.readouterr().err
