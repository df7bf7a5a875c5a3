"""Fill the cache of executed chapters, before Sphinx would run them one at a time."""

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

from mlmc_lab._cache import source_digest
from mlmc_lab.sampling.workers import cores

from . import _markup

_PACKAGE = Path(__file__).parents[1]
_MOST_KERNELS = 4  # each has threads of its own, and up to a gigabyte of samples


def cache_in(build: Path) -> Path:
    """The notebook cache looks only at a chapter's own cells, so each package gets a new one."""
    return build / "executed" / source_digest(_PACKAGE)[:16]


def keep(path: Path, outputs: Sequence[Any], build: Path) -> None:
    """Spare the build a chapter that has just run as for the site, with these cells' outputs."""
    notebook = _read(path)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, (cell, each) in enumerate(zip(cells, outputs, strict=True), start=1):
        cell.outputs, cell.execution_count = nbformat.from_dict(each), number
    _store(get_cache(cache_in(build)), notebook, path)


def _store(cache: Any, notebook: Any, path: Path) -> None:
    bundle = CacheBundleIn(notebook, str(path))
    cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def execute_ahead(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    """Run the chapters side by side. One that fails is left for Sphinx to run and report.

    So are the appendices: the scoreboard is quick once the chapters have run their experiments.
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

    count = min(cores(), _MOST_KERNELS)
    shares = iter(range(count))
    pool = ThreadPoolExecutor(count, initializer=lambda: _keep_to_share(next(shares), count))
    try:
        for path, run in zip(waiting, pool.map(execute, waiting), strict=True):
            logging.getLogger(__name__).info("executed %s in %.0f s", path.name, run.time)
            if run.err is None:
                _store(cache, run.nb, path)
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for the whole book


def _keep_to_share(k: int, count: int) -> None:
    """Give the kernels that this thread starts some cores of their own, or all would take all."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[k::count])


def _read(path: Path) -> Any:
    return _markup.dressed(path.read_text(encoding="utf-8"))


def _needs_a_run(cache: Any, notebook: Any) -> bool:
    try:
        cache.match_cache_notebook(notebook)
    except KeyError:
        return any(cell.cell_type == "code" for cell in notebook.cells)
    return False
