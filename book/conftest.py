"""Set the environment of nbval's kernels, and save their outputs for the build of the site."""

import os
import sys
from pathlib import Path

import pytest

from mlmc_lab import _mode

os.environ[_mode.STRICT] = "1"
os.environ["MLMC_LAB_PROGRESS"] = "0"  # nbval compares outputs, and a bar depends on the machine

if _mode.building_site():  # only then, because this needs Jupyter Book and nbval does not
    sys.path.append(str(Path(__file__).parent / "_tools" / "site"))
    from mlmc_site import execution

    execution.set_kernel_environment()

OUTPUTS = pytest.StashKey[list]()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """With MLMC_LAB_STATIC=1, cache each chapter whose cells all pass, for `make book`."""
    yield  # which raises if the cell fails
    if _mode.building_site():
        outputs = item.parent.stash.setdefault(OUTPUTS, [])
        outputs.append(item.test_outputs)
        if len(outputs) == sum(cell.cell_type == "code" for cell in item.parent.nb.cells):
            execution.store_outputs(item.path, outputs, item.path.parents[1] / "_build")
