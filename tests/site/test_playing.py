"""The chapters as a reader runs them: edited, and with nothing fatal."""

import os
import re

import nbformat
import pytest
from meddling import meddle
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from refresh import BOOK

from mlmc_lab import _mode

CHAPTERS = sorted(BOOK.glob("[0-9]*.ipynb"))
SEED = int(os.environ.get("MEDDLING_SEED", "1"))  # to try other edits by hand


def run_all(notebook, folder):
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}})
    reader = {_mode.SITE: "0", _mode.STRICT: "0", "MLMC_LAB_PROGRESS": "0"}
    return client.execute(env=os.environ | reader).cells


def printed(cell):
    return "".join(out.text for out in cell.get("outputs", []) if out.get("name") == "stdout")


def test_the_watcher_sees_data_out_of_view_at_both_ends_of_a_control(tmp_path):
    code = """import mlmc_lab as ml
def draw(y):
    figure, ax = ml.panels()
    ax.plot([y, y])
    ax.set(ylim=(-1, 1), ylabel=f"y is {y}")
    return figure
ml.explore(draw, alt="A line", y=ml.Control([-5, 0, 5], start=0))"""
    notebook, _ = meddle(new_notebook(cells=[new_code_cell(code)]), SEED)
    text = printed(run_all(notebook, tmp_path)[-1])
    assert re.findall("OUT OF VIEW.*y is (.*)'", text) == ["-5", "5"]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_runs_to_its_end_with_other_numbers(path, tmp_path):
    notebook, edits = meddle(nbformat.read(path, as_version=4), SEED)
    assert edits or "playground" in path.name  # whose settings are all in its lab
    cells = run_all(notebook, tmp_path)
    text = "".join(map(printed, cells))
    assert re.findall("OUT OF VIEW.*", text) == []
    assert set(re.findall(r"(?m)^Exercise [\d.]+: (.*)", text)) == {"not attempted yet."}
    for cell in cells:
        if "check" in cell.metadata.get("tags", []):
            notes = [output.data["text/plain"] for output in cell.outputs]
            assert len(notes) <= 1 and all(re.fullmatch("Note: .*", note) for note in notes)
        if "solution" in cell.metadata.get("tags", []):
            assert printed(cell) == ""
