"""A PDF of a few pages of the built site."""

import io
import re
import subprocess
import sys

import pdf
import pytest
from pypdf import PdfReader

SITE = pdf.ROOT / "_build" / "html"
TITLES = ["4. The multilevel idea", "5. The complexity theorem", "Bibliography"]


@pytest.fixture(scope="module")
def path(browser, unavailable, tmp_path_factory):
    if not SITE.exists():
        unavailable("the site is not built: run `make book`")
    tab = pdf.open_tab(browser)
    chapters = [each for each in pdf.read_contents(tab, SITE) if each.title in TITLES]
    path = tmp_path_factory.mktemp("pdf") / "book.pdf"
    pdf.save(pdf.print_book(tab, chapters), path)
    return path


@pytest.fixture(scope="module")
def book(path):
    return PdfReader(io.BytesIO(path.read_bytes()))


@pytest.fixture(scope="module")
def texts(book):
    return [squeezed(page.extract_text()) for page in book.pages]


def squeezed(text):
    """pypdf guesses where the spaces are."""
    return re.sub(r"\s", "", text)


def links(page):
    return [link.get_object() for link in page.annotations or []]


def page_of(book, destination):
    return book.get_page_number(destination[0].get_object())


def text_at(book, destination):
    """The two or three lines at the top of the window, after a jump."""
    top, found = destination[3], []

    def visit(text, matrix, text_matrix, *_):
        if top - 35 < matrix[5] + matrix[3] * text_matrix[5] < top:
            found.append(text)

    book.pages[page_of(book, destination)].extract_text(visitor_text=visit)
    return squeezed("".join(found))


def test_the_contents_lead_to_the_chapters(book, texts):
    for title, link in zip(TITLES, links(book.pages[1]), strict=True):
        line = title.replace(".", "").replace(" ", r"\s*") + r"\s*(\d+)"
        number = int(re.search(line, book.pages[1].extract_text())[1])
        assert page_of(book, link["/Dest"]) == number - 1
        # Only a chapter's first page has its part in capitals.
        assert re.match(f"{number}(THEMETHOD|APPENDICES){squeezed(title)}", texts[number - 1])


def test_pages_are_a4_and_numbered_throughout(book, texts):
    assert {(round(p.mediabox.width), round(p.mediabox.height)) for p in book.pages} == {(595, 842)}
    for number, text in enumerate(texts[1:], start=2):
        assert re.match(rf"(Themethod\d\.\D+|AppendicesBibliography)?{number}", text)


def test_bookmarks_nest_and_lead_to_their_headings(book):
    contents, part, (fourth, _, fifth, sections), *_ = book.outline
    titles = [mark.title for mark in (contents, part, fourth, fifth)]
    assert titles == ["Contents", "The method", *TITLES[:2]]
    for mark in sections[0], sections[-1]:
        assert text_at(book, mark.dest_array).startswith(squeezed(mark.title))


def test_links_lead_to_a_theorem_and_to_the_bibliography(book):
    fifth = page_of(book, links(book.pages[1])[1]["/Dest"])
    inside = [link for page in book.pages[fifth : fifth + 2] for link in links(page)]
    reached = [text_at(book, link["/Dest"]) for link in inside]
    assert any(text.startswith("Theorem4.2") for text in reached)
    assert any(text.startswith("K.AndrewCliffe") for text in reached)


def test_no_link_or_text_names_the_machine(book, path, texts):
    addresses = [link["/A"]["/URI"] for page in book.pages for link in links(page) if "/A" in link]
    assert addresses and all(address.startswith("https://") for address in addresses)
    for word in ("file:", pdf.INSIDE, str(SITE)):
        assert not any(word in text for text in [*addresses, *texts])
        assert word.encode() not in path.read_bytes()


def test_maths_is_set(texts):
    assert "ℓ" in "".join(texts)
    assert not re.search(r"\\(ell|frac|sum|\(|\[)", "".join(texts))


def test_an_equation_keeps_its_number_at_the_right(book):
    lines = book.pages[3].extract_text(extraction_mode="layout").splitlines()
    assert any(re.search(r" {20}\( ?4\.\d ?\)$", line) for line in lines)


def test_stills_have_their_settings(book, texts):
    (page,) = (n for n, text in enumerate(texts) if "correlationρ=0.9" in text)
    assert book.pages[page].images


def test_folds_are_open_and_the_furniture_is_gone(texts):
    text = "".join(texts)
    assert re.search("Whattonotice.*Solution.*Exercise4.3:correct", text)
    assert not re.search("Showcodecell|Skiptomain|Backtotop|notattempted", text)


@pytest.mark.parametrize(("built", "advice"), [(False, "make book"), (True, "no Chromium")])
def test_a_failure_is_explained_and_keeps_the_older_book(tmp_path, built, advice):
    if built:
        (tmp_path / "book").mkdir()
        (tmp_path / pdf.HOME).touch()
    older = tmp_path / "older.pdf"
    older.write_text("older")
    command = [sys.executable, pdf.__file__, tmp_path, older]
    run = subprocess.run(command, env={"PATH": ""}, capture_output=True, text=True)
    assert run.returncode == 1 and advice in run.stderr and "Traceback" not in run.stderr
    assert older.read_text() == "older"
