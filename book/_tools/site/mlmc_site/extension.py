"""The Sphinx extension that turns the executed chapters into a self-contained site."""

import base64
import hashlib
import importlib
import os
import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

from mlmc_lab import _mode

from . import downloads, execution, interactive, markup, repository, search

_STATIC = Path(__file__).parents[1] / "static"
_INLINE_FRAME = re.compile(r"data:image/webp;base64,([A-Za-z0-9+/=]+)")


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the hooks. Sphinx calls this because _config.yml lists the module."""
    execution.set_kernel_environment()
    _mode.reduce_garbage_collection()
    # On a new machine matplotlib announces its font scan on stderr, which would fail a chapter.
    importlib.import_module("matplotlib.font_manager")
    app.connect("config-inited", _configure)
    app.connect("env-get-outdated", _every_page)
    app.connect("env-before-read-docs", execution.execute_chapters)
    markup.connect(app)
    app.connect("html-page-context", _move_frames_to_files)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("config-inited", _link_to_repository, priority=100)
    app.connect("build-finished", downloads.rewrite)
    interactive.connect(app)
    search.connect(app)
    app.add_js_file("fit.js")
    app.add_css_file("book.css")
    app.add_css_file("live/live.css")
    app.add_css_file("live/editor.css")
    app.add_js_file("explorer.js")
    app.add_js_file("contents.js")
    app.add_css_file("search.css")
    return {"parallel_read_safe": True}


def _configure(app: Sphinx, config: Config) -> None:
    config.html_static_path.append(str(_STATIC))
    config["html_baseurl"] = os.environ.get("MLMC_LAB_SITE_URL") or config.html_baseurl
    if config.html_baseurl and not re.fullmatch(r'https?://[^\s"<>()]+', config.html_baseurl):
        raise ValueError("The site's address (MLMC_LAB_SITE_URL) must look like https://host/path")
    # Without an icon, a browser asks the root of the host for one, outside a site in a sub-path.
    config["html_favicon"] = config.html_favicon or str(_STATIC / "icon.svg")
    cache = execution.cache_path(Path(app.outdir).parent)
    for older in cache.parent.glob("*"):
        if older != cache:
            shutil.rmtree(older)
    cache.mkdir(parents=True, exist_ok=True)
    config["nb_execution_cache_path"] = str(cache)
    shutil.rmtree(Path(app.outdir) / "_frames", ignore_errors=True)


def _link_to_repository(app: Sphinx, config: Config) -> None:
    """Link to the book's repository. By default Jupyter Book would link to its own."""
    options = config.html_theme_options
    options["repository_url"] = ""  # the theme accepts only three hosts, so use an icon link
    if address := repository.address(Path(app.srcdir)):
        link = {"name": "Source repository", "url": address, "icon": "fa-solid fa-code-branch"}
        options["icon_links"] = [link]
        options["extra_footer"] = f'<p>Source and package: <a href="{address}">{address}</a></p>'


def _every_page(app: Sphinx, env: BuildEnvironment, *_changes: object) -> list[str]:
    """Read every page again. Sphinx would skip an unchanged page, and not repeat its warnings."""
    return sorted(env.found_docs)


def _move_frames_to_files(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Replace inline images by files, so that a page loads only the frames that it shows."""

    def move(match: re.Match[str]) -> str:
        data = base64.b64decode(match[1])
        name = f"_frames/{hashlib.sha256(data).hexdigest()[:16]}.webp"
        path = Path(app.outdir) / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        return "../" * page.count("/") + name

    if "body" in context:
        context["body"] = _INLINE_FRAME.sub(move, context["body"])


def _drop_thebe(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Jupyter Book adds Thebe's scripts even if Thebe is off, and they raise an error."""

    def is_thebe(script: Any) -> bool:
        return "thebe" in f"{script.filename} {script.attributes.get('body', '')}".lower()

    scripts = context.get("script_files", [])
    scripts[:] = [script for script in scripts if not is_thebe(script)]
