"""No check accepts a slip that is made automatically from its model answer.

If a slip passes, make the check stricter. If it is really a right answer, list it in slips.toml.
The slow exercises try only a few slips, unless MLMC_ALL_SLIPS=1 is set.
"""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from answers import BOOK, exercises

ALL = os.environ.get("MLMC_ALL_SLIPS") == "1"
LISTS = tomllib.loads(Path(__file__).with_name("slips.toml").read_text(encoding="utf-8"))
SLOW = {"3.3", "5.3", "6.3", "7.3", "9.2", "11.3", "16.3", "17.2", "18.3", "21.3", "26.2", "26.3"}


@pytest.fixture(scope="module")
def try_slips():
    script = BOOK.parent / "tests" / "site" / "try_slips.py"
    paths = os.pathsep.join(map(str, [BOOK.parent, BOOK / "_tools" / "site"]))
    # Each thread of the linear algebra library would reserve some of the limited memory.
    env = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], env=env, **pipes) as worker:

        def run(*request):
            print(json.dumps(request), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield run


@pytest.mark.parametrize("number", [number for number, *_ in exercises()])
def test_a_slip_passes_only_if_it_is_a_right_answer(try_slips, number):
    right = {change for group in LISTS["right"].get(number, {}).values() for change in group}
    others = 2 if number in SLOW and not ALL else None
    found = try_slips(number, LISTS["hard"].get(number, []), others)
    assert found["model"] == "correct."
    tried = {slip["change"] for slip in found["slips"]}
    passed, stopped = (
        {slip["change"] for slip in found["slips"] if slip["verdict"] == verdict}
        for verdict in ("correct.", "stopped")
    )
    assert tried
    assert passed - right == set(), "These slips pass the check."
    assert (right & tried) - passed - stopped == set(), "These right answers do not pass."
    assert not ALL or right - tried == set(), "These slips no longer exist: unlist them."
