import os

import chromium
import nbformat
import preview
import pytest
import refresh
import sample_chapter
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def unavailable():
    """Call this when a prerequisite is missing: a skip for a reader, a failure in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


# Playwright's event loop must be gone before another module executes a notebook.
@pytest.fixture(scope="module")
def browser(unavailable):
    if chromium.find() is None:
        unavailable(chromium.MISSING)
    with sync_playwright() as playwright:
        yield chromium.launch(playwright)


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
        patch.delenv("MLMC_LAB_REPOSITORY", raising=False)  # so that its download is as stored
        assert preview.build(folder) == 0
    return folder / "_build/html/book/99-sample.html"
