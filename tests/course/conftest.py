import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import mlmc_lab as ml
from mlmc_lab import _mode


@pytest.fixture
def verdict(capsys):
    """What `ml.check` prints after the exercise's number, on one line."""

    def run(exercise, *answer):
        ml.check(exercise, *answer)
        return " ".join(capsys.readouterr().out.split()).removeprefix(f"Exercise {exercise}: ")

    return run


@pytest.fixture
def shell(monkeypatch):
    """A reader's IPython, which has run a chapter's imports."""
    for name in (_mode.SITE, _mode.STRICT):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    ml._register_cell_magics()
    shell.run_cell("import numpy as np\nimport mlmc_lab as ml")
    yield shell
    InteractiveShell.clear_instance()
