"""How a reader gets to a passage: by a search, from Contents, or from a downloaded chapter."""

import re
from urllib.request import urlopen

import nbformat
import preview
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from playwright.sync_api import expect
from serve import serving
from small_book import stage_without_chapters

HIGHLIGHTED = "[...CSS.highlights.get('mlmc-found') ?? []].map(String)"
# More than a screen of text, which grows when its maths is set.
FILLER = "A theorem about a path.\n\n" * 25 + r"$$ \sum_k \frac{a}{b} $$"
LINKS = """[a page](98-paths.ipynb), [a box](98-paths.ipynb#theorem-98-2 "with a title"),
[a heading](98-paths.ipynb#lévy-areas), [a paper](bibliography.md#giles2008),
[a file](references.bib) and [a label][it].

[it]: 98-paths.ipynb#exercise-98-1"""
CODE = "text = '[not a link](98-paths.ipynb)'"
QUESTION = """> **Check your understanding.** Which is larger?
>
> - [ ] The first.
>   That ignores the kurtosis.
> - [x] The second.
>   It is twice the first."""
NOT_EXECUTED = {"mystnb": {"execution_mode": "off"}, "language_info": {"name": "python"}}
CHAPTERS = {
    "98-paths": [
        new_markdown_cell(f"# 98. Paths\n\n{FILLER}\n\n> **Theorem 98.1.** It is small."),
        new_markdown_cell(f"## Lévy areas\n\n{FILLER}\n\nThe antithetic paths cancel."),
        new_markdown_cell(f"{FILLER}\n\n> **Theorem 98.2.** It is cheap.\n\n{FILLER}"),
        new_code_cell("quadrature = 1", metadata={"tags": ["hide-input"]}),
        new_markdown_cell(f"{FILLER}\n\n> **Exercise 98.1.** Why?"),
        new_markdown_cell("Use Itô's isometry.", metadata={"tags": ["solution"]}),
        new_markdown_cell(f"{FILLER}\n\n$$ e = 1 \\tag{{98.1}} $$\n\n{FILLER}"),
        new_markdown_cell(f"**Figure 98.1.** A picture.\n\n{FILLER}"),
        new_markdown_cell(QUESTION),
        new_markdown_cell(f"## The end\n\n{FILLER}"),
    ],
    "99-theorems": [
        new_markdown_cell(f"# 99. A theorem and an exercise\n\nSee Theorem 98.2.\n\n{LINKS}"),
        new_code_cell(CODE),
    ],
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Yield the address of a small book, which is served under a sub-path and knows it."""
    folder = tmp_path_factory.mktemp("navigation")
    stage_without_chapters(folder)
    for name, cells in CHAPTERS.items():
        notebook = new_notebook(cells=cells, metadata=NOT_EXECUTED)
        nbformat.write(notebook, folder / f"book/{name}.ipynb")
    with serving(folder / "_build") as address:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MLMC_LAB_SITE_URL", f"{address}html")
            assert preview.build(folder) == 0
        yield f"{address}html/"


@pytest.fixture(params=["browser", "firefox"], ids=["chromium", "firefox"])
def phone(request):
    page = request.getfixturevalue(request.param).new_page(viewport={"width": 390, "height": 800})
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


def search(tab, book, query):
    tab.goto(f"{book}search.html")
    field = tab.locator(".bd-search-container input")
    field.fill(query)
    field.press("Enter")
    expect(tab.locator(".search-summary")).to_contain_text("Search finished")
    return tab.locator("ul.search > li")


def follow(result):
    result.get_by_role("link").click()
    result.page.wait_for_url("**/book/**")
    result.page.wait_for_selector(".mlmc-fitted")


@pytest.mark.parametrize(
    ("query", "passage", "word"),
    [
        ("antithetic path", "The antithetic paths cancel.", "paths"),
        ("ito isometries", "isometry.", "Itô"),  # in a folded solution
        ("quadrature", "quadrature", "quadrature"),  # in folded code
    ],
)
def test_a_result_quotes_its_passage_and_opens_there(phone, book, query, passage, word):
    result = search(phone, book, query).first
    expect(result).to_contain_text(passage)
    follow(result)
    expect(phone.get_by_text(passage)).to_be_in_viewport(ratio=1)
    assert word in phone.evaluate(HIGHLIGHTED)
    assert phone.url == f"{book}book/98-paths.html"
    phone.keyboard.press("Escape")
    assert phone.evaluate(HIGHLIGHTED) == []


def test_a_numbered_thing_comes_first_and_only_if_its_number_is_given(phone, book):
    names = {"Theorem 98.2": "Theorem 98.2", "fig. 98.1": "Figure 98.1", "(98.1)": "Equation 98.1"}
    for query, name in names.items():
        result = search(phone, book, query).first
        expect(result.get_by_role("link")).to_have_text(f"{name}, in 98. Paths")
        follow(result)
        expect(phone.locator(":target")).to_have_id(re.sub(r"\W", "-", name.lower()))
        expect(phone.locator(":target")).to_be_in_viewport(ratio=1)
    expect(search(phone, book, "theorem").filter(has_text=", in 98")).to_have_count(0)


def test_a_search_does_not_answer_a_question_for_the_reader(tab, book):
    follow(search(tab, book, "kurtosis").first)
    expect(tab.get_by_text("Which is larger?")).to_be_in_viewport()
    expect(tab.locator(".mlmc-answers details[open]")).to_have_count(0)


def test_the_search_icon_is_clear_of_the_text(phone, book):
    phone.goto(f"{book}book/99-theorems.html")
    phone.keyboard.press("Control+k")
    icon, field = (phone.locator(f"#pst-search-dialog {x}").bounding_box() for x in ("i", "input"))
    assert icon["width"] > 0 and icon["x"] + icon["width"] <= field["x"]


def test_contents_closes_and_shows_the_chosen_section(phone, book):
    phone.goto(f"{book}book/98-paths.html")
    phone.wait_for_selector(".mlmc-fitted")
    for name in ("The end", "Lévy areas"):
        phone.locator(".secondary-toggle").click()
        phone.locator("dialog").get_by_role("link", name=name).click()
        expect(phone.locator("dialog[open]")).to_have_count(0)
        expect(phone.get_by_role("heading", name=name)).to_be_in_viewport(ratio=1)


def test_every_link_of_a_downloaded_chapter_leads_to_the_site(tab, book):
    tab.goto(f"{book}book/99-theorems.html")
    with urlopen(tab.locator(".btn-download-source-button").evaluate("a => a.href")) as download:
        text, code = nbformat.read(download, as_version=4).cells
    links = re.findall(r"\](?:\(|: )([^\s)]+)", text.source)
    assert len(links) >= 6 and code.source == CODE
    for link in links:
        assert link.startswith(book) and tab.request.get(link).ok
        if "#" in link:
            tab.goto(link)
            expect(tab.locator(":target")).to_have_count(1)
