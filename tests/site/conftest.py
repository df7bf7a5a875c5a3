import json
import os
import secrets
import subprocess
import sys
from functools import partial
from urllib.parse import urlencode

import browsers
import nbformat
import preview
import pytest
import refresh
import sample_chapter
from in_jupyterlab import wait_until
from playwright.sync_api import sync_playwright
from serve import SITE, serving

from mlmc_lab import _mode

SKIP_QUESTIONS = """addEventListener("DOMContentLoaded", () => {
    for (const skip of document.querySelectorAll(".mlmc-skip")) skip.open = true;
})"""


@pytest.fixture(scope="session")
def unavailable():
    """Call this when a prerequisite is missing: a skip for a reader, a failure in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("firefox"):
        metafunc.parametrize("reader", ["chromium", "firefox"], indirect=True)


# Playwright's event loop must be gone before another module executes a notebook.
@pytest.fixture(scope="module")
def playwright():
    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def browser(playwright, unavailable):
    if browsers.find_chromium() is None:
        unavailable(browsers.NO_CHROMIUM)
    return browsers.launch_chromium(playwright)


@pytest.fixture(scope="module")
def firefox(playwright, unavailable):
    if browsers.find_firefox() is None:
        unavailable(browsers.NO_FIREFOX)
    return browsers.launch_firefox(playwright)


@pytest.fixture
def tab(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    yield page
    page.close()


@pytest.fixture(scope="session")
def sample_notebook(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "99-sample.ipynb"
    nbformat.write(refresh.stored_form(sample_chapter.notebook()), path)
    return path


@pytest.fixture(scope="session")
def sample_page(sample_notebook, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "a book"
    preview.stage(sample_notebook, folder)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("MLMC_LAB_REPOSITORY", "MLMC_LAB_SITE_URL"):
            patch.delenv(name, raising=False)  # so that its download is as stored
        assert preview.build(folder) == 0
    return folder / "_build/html/book/99-sample.html"


@pytest.fixture(scope="module")
def site(unavailable):
    if not (SITE / "_python").is_dir():
        unavailable("the site is not built, or was built without npm: run `make book`")
    with serving(SITE.parent) as address:
        yield f"{address}{SITE.name}/"


def firefox_context(browser, color_scheme="light", **options):
    """Firefox would ignore some options in silence, and the test would then prove nothing."""
    ignored = {"java_script_enabled", "reduced_motion", "forced_colors"} & set(options)
    assert not ignored, f"Firefox ignores {ignored}, so this test cannot have the mark `firefox`"
    context = browser.new_context(**options)
    if color_scheme == "dark":  # as the theme's own button stores it
        context.add_init_script("if (origin != 'null') localStorage.mode ??= 'dark'")
    return context


@pytest.fixture
def reader(request, site):
    """Opens pages. None may throw, or ask for anything outside the site.

    A test with the mark `firefox` runs twice: in Chromium, and in Firefox.
    """
    if getattr(request, "param", "chromium") == "firefox":
        new_context = partial(firefox_context, request.getfixturevalue("firefox"))
    else:
        new_context = request.getfixturevalue("browser").new_context
    contexts, faults = [], []

    def visit(page, query=None, before=lambda context: None, **options):
        contexts.append(context := new_context(**options))
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("request", lambda r: r.url.startswith((site, "data:")) or faults.append(r.url))
        context.add_init_script(SKIP_QUESTIONS)
        before(context)
        tab = context.new_page()
        name = next(SITE.glob(f"book/{page}*.html")).name
        tab.goto(f"{site}book/{name}" + (f"?{urlencode(query)}" if query else ""))
        return tab, tab.locator(".mlmc-live")

    yield visit
    for context in contexts:
        context.close()
    # Firefox logs an exception with no value when Stop ends a busy worker. The page never sees it.
    assert [fault for fault in faults if fault != "undefined"] == []


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """Yield the folder that JupyterLab serves, and a template for a notebook's address."""
    folder, home = tmp_path_factory.mktemp("notebooks"), tmp_path_factory.mktemp("jupyter")
    token = secrets.token_hex()
    private = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    environment = os.environ | dict.fromkeys(private, str(home)) | {"JUPYTER_TOKEN": token}
    environment |= {_mode.SITE: "0", _mode.STRICT: "0"}
    # Without windowing every cell is in the page, not only those in view.
    settings = home / "lab/user-settings/@jupyterlab/notebook-extension/tracker.jupyterlab-settings"
    settings.parent.mkdir(parents=True)
    settings.write_text('{"windowingMode": "none"}')
    flags = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    command = [sys.executable, "-m", "mlmc_lab", "lab", folder, "--", *flags]
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            wait_until(lambda: any(path.stat().st_size for path in home.glob("jpserver-*.json")))
            url = json.loads(next(home.glob("jpserver-*.json")).read_text())["url"]
            yield folder, f"{url}lab/tree/{{}}?reset&token={token}"
        finally:
            process.terminate()
