"""Execute the chapters in parallel and cache their outputs. Sphinx would run one at a time."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from jupyter_cache.executors.utils import single_nb_execution
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import mlmc_lab
from mlmc_lab import _mode
from mlmc_lab._cache import source_digest
from mlmc_lab.sampling.workers import cores

from . import markup

_HERE = Path(__file__).resolve().parent
_MAX_KERNELS = 4  # each has threads of its own, and up to a gigabyte of samples


def set_kernel_environment() -> None:
    """Make the kernels that this process starts produce outputs for the site, with `kernel/`."""
    os.environ[_mode.SITE] = "1"
    paths = [os.environ.get("PYTHONPATH"), str(_HERE.parent)]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


def cache_path(build: Path) -> Path:
    """Return the cache's folder, whose name changes with the code that the kernels run.

    Jupyter Cache itself notices only changes to a chapter's own cells.
    """
    folders = Path(mlmc_lab.__file__).parent, _HERE / "kernel"
    return build / "executed" / "-".join(source_digest(folder)[:12] for folder in folders)


def store_outputs(path: Path, outputs: Sequence[Any], build: Path) -> None:
    """Cache the outputs of a chapter's code cells, so that the build need not run the chapter."""
    notebook = _read(path)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, (cell, each) in enumerate(zip(cells, outputs, strict=True), start=1):
        cell.outputs, cell.execution_count = nbformat.from_dict(each), number
    _store(get_cache(cache_path(build)), notebook, path)


def _store(cache: Any, notebook: Any, path: Path) -> None:
    bundle = CacheBundleIn(notebook, str(path))
    cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def execute_chapters(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    """Run the chapters that are not in the cache. Sphinx runs a failed one again, and reports it.

    Sphinx also runs the scoreboard, which is quick after the chapters have run their experiments.
    """
    cache = get_cache(app.config["nb_execution_cache_path"])
    paths = (Path(env.doc2path(page)) for page in pages)
    chapters = {path: _read(path) for path in paths if path.match("[0-9][0-9]-*.ipynb")}
    waiting = [path for path, notebook in chapters.items() if _needs_a_run(cache, notebook)]
    if len(waiting) < 2:
        return

    def execute(path: Path) -> Any:
        timeout = app.config["nb_execution_timeout"]
        return single_nb_execution(chapters[path], str(path.parent), timeout, allow_errors=False)

    count = min(cores(), _MAX_KERNELS)
    thread_numbers = iter(range(count))
    pool = ThreadPoolExecutor(count, initializer=lambda: _pin_to_cores(next(thread_numbers), count))
    try:
        for path, run in zip(waiting, pool.map(execute, waiting), strict=True):
            logging.getLogger(__name__).info("executed %s in %.0f s", path.name, run.time)
            if run.err is None:
                _store(cache, run.nb, path)
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for the whole book


def _pin_to_cores(k: int, count: int) -> None:
    """Restrict this thread's kernels to every `count`-th core, so that kernels do not compete."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[k::count])


def _read(path: Path) -> Any:
    return markup.prepare_notebook(path.read_text(encoding="utf-8"))


def _needs_a_run(cache: Any, notebook: Any) -> bool:
    try:
        cache.match_cache_notebook(notebook)
    except KeyError:
        return any(cell.cell_type == "code" for cell in notebook.cells)
    return False
