"""Execute the chapters side by side, before Sphinx would take them one at a time."""

import os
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

from mlmc_lab.sampling.workers import cores

from . import _markup

_MOST_KERNELS = 4  # each has threads of its own, and up to a gigabyte of samples


def execute_ahead(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    """Fill the notebook cache. A chapter that fails is left for Sphinx to run and report.

    So are the appendices: the scoreboard is quick once the chapters have run their experiments.
    """
    cache = get_cache(app.config["nb_execution_cache_path"])
    paths = {page: Path(env.doc2path(page)) for page in pages}
    chapters = {p: _read(app, n, p) for n, p in paths.items() if p.match("[0-9][0-9]-*.ipynb")}
    waiting = [path for path, notebook in chapters.items() if _needs_a_run(cache, notebook)]
    if len(waiting) < 2:
        return
    waiting.insert(0, waiting.pop())  # the playground is long, and would end up running alone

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
                bundle = CacheBundleIn(run.nb, str(path), data={"execution_seconds": run.time})
                cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for the whole book


def _keep_to_share(k: int, count: int) -> None:
    """Give the kernels that this thread starts some cores of their own, or all would take all."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[k::count])


def _read(app: Sphinx, page: str, path: Path) -> Any:
    """The notebook as Sphinx will see it, so that the cache knows it again."""
    source = [path.read_text(encoding="utf-8")]
    _markup.prepare_source(app, page, source)
    return nbformat.reads(source[0], as_version=4)


def _needs_a_run(cache: Any, notebook: Any) -> bool:
    try:
        cache.match_cache_notebook(notebook)
    except KeyError:
        return any(cell.cell_type == "code" for cell in notebook.cells)
    return False
