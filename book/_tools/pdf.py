"""Print the built site as one PDF, with contents, bookmarks and links between its chapters."""

import argparse
import io
import json
import re
import sys
from dataclasses import dataclass
from html import escape
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import browsers
from playwright.sync_api import Browser, Error, Page, sync_playwright
from pypdf import PdfReader, PdfWriter
from pypdf.generic import ArrayObject, Fit, IndirectObject, NameObject

ROOT = Path(__file__).resolve().parents[2]
STYLE = Path(__file__).with_suffix(".css")
HOME = "book/index.html"
TITLE = "MLMC Lab"
COLUMN = 642  # pixels: A4, less the margins in pdf.css
# Points. Chromium records a place too high by the top margin, of which this leaves a little.
DROP = 54
# Chromium prints one page of the site at a time, so a link within the book first gets this
# address, followed by its target, as in "05-complexity#theorem-5-1". `connect` resolves it.
INSIDE = "https://book.invalid/"
# The last is a starter cell's "not attempted yet".
UNWANTED = ".mlmc-screen-only, details.hide, .headerlink, button, .tag_exercise .cell_output"

FRONT = """<!doctype html><html lang="en"><body>
<header class="title-page">
  <h1>{title}</h1>
  <p class="subtitle">Multilevel Monte Carlo<br>for stochastic differential equations</p>
  <p>The MLMC Lab contributors</p>
  <p class="edition">Each chapter is also a notebook. Where the text asks you to move a slider,
  this edition shows a still, with its settings beneath it. Code that the website folds is left out.
  The answers to the questions, "What to notice" and the solutions are printed in full, so cover
  them until you have tried.</p>
</header>
<nav class="contents"><h1>Contents</h1>{rows}</nav>"""

# MathJax sizes its glyphs to the text around them, so the style must be there before it starts.
ADOPT_STYLE = """css => {
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(css);
    document.adoptedStyleSheets = [sheet];
}"""
SIDEBAR = """links => links.map(link => [
    link.closest("ul").previousElementSibling?.textContent.trim() ?? "",
    link.textContent.trim(),
    link.pathname.split("/").pop(),
])"""
KEEP_ARTICLE = """async ([part, title, unwanted]) => {
    const article = document.querySelector("article.bd-article");
    document.body.innerHTML = '<div class="bd-content"></div>';
    document.body.firstChild.append(article);
    article.querySelectorAll(unwanted).forEach(e => e.remove());
    article.querySelectorAll("details").forEach(fold => fold.open = true);
    Object.assign(article.querySelector("h1"), {textContent: title}).dataset.part = part;
    await Promise.all([...article.querySelectorAll("img")].map(image => image.decode()));
    await document.fonts.ready;
}"""
CAPTION_STILLS = """explorers => explorers.forEach(explorer => {
    const settings = [...explorer.querySelectorAll(".mlmc-controls label")].map(label => {
        const value = label.querySelector("output, option:checked");
        return `${label.firstElementChild.textContent} = ${value.textContent}`;
    });
    explorer.querySelector(".mlmc-controls").remove();
    const caption = explorer.appendChild(document.createElement("figcaption"));
    caption.textContent = settings.join("; ");
})"""
REDIRECT_LINKS = """([inside, pages]) => {
    for (const link of document.querySelectorAll("a[href]")) {
        if (link.protocol !== "file:") continue;
        const page = link.pathname.split("/").pop().replace(/[.]html$/, "");
        if (pages.includes(page)) link.href = inside + page + link.hash;
        else link.removeAttribute("href");
    }
    // Chromium records where an element falls only if its own page links to it.
    for (const {id} of document.querySelectorAll("article [id]")) {
        document.body.append(Object.assign(document.createElement("a"), {href: `#${id}`}));
    }
}"""
HEADINGS = """headings => headings.map(heading => {
    const plain = heading.cloneNode(true);
    plain.querySelectorAll("mjx-math").forEach(glyphs => glyphs.remove());
    return [Number(heading.tagName[1]), plain.textContent.trim(), heading.parentNode.id];
})"""


@dataclass(frozen=True)
class Chapter:
    part: str
    title: str
    path: Path


@dataclass(frozen=True)
class Printed:
    chapter: Chapter
    first_page: int  # from 1 at the title page, so that a viewer's numbers are the printed ones
    pdf: PdfReader
    headings: list[tuple[int, str, str]]  # the level, text and id of each section


class Place(NamedTuple):
    page: int  # from 0
    view: Fit


def open_tab(browser: Browser) -> Page:
    """A window that is as wide as the printed column, and cannot reach the network."""
    tab = browser.new_page(viewport={"width": COLUMN, "height": 1000}, offline=True)
    tab.emulate_media(media="print", color_scheme="light")
    tab.add_init_script(f"({ADOPT_STYLE})({json.dumps(STYLE.read_text(encoding='utf-8'))})")
    return tab


def read_contents(tab: Page, site: Path) -> list[Chapter]:
    """The site's pages, in the order of its sidebar."""
    home = site.resolve() / HOME
    tab.goto(home.as_uri())
    _, *rest = tab.locator(".bd-docs-nav .toctree-l1 > a").evaluate_all(SIDEBAR)
    chapters = [Chapter(part, title, home.with_name(unquote(name))) for part, title, name in rest]
    return [Chapter("", "Preface", home), *chapters]


def print_tab(tab: Page) -> PdfReader:
    return PdfReader(io.BytesIO(tab.pdf(prefer_css_page_size=True, print_background=True)))


def print_chapter(tab: Page, chapter: Chapter, first_page: int, book: list[Chapter]) -> Printed:
    tab.goto(chapter.path.as_uri())
    tab.wait_for_selector(".mlmc-fitted", timeout=120_000)
    tab.evaluate(KEEP_ARTICLE, [chapter.part, chapter.title, UNWANTED])
    tab.locator(".mlmc-explorer").evaluate_all(CAPTION_STILLS)
    tab.evaluate(REDIRECT_LINKS, [INSIDE, [each.path.stem for each in book]])
    tab.add_style_tag(content=running_head(chapter, first_page))
    for start in tab.evaluate(browsers.CUT_OFF):
        print(f"Cut off in {chapter.path.name}: {start}", file=sys.stderr)
    headings = tab.locator("section > :is(h2, h3)").evaluate_all(HEADINGS)
    return Printed(chapter, first_page, print_tab(tab), headings)


def running_head(chapter: Chapter, first_page: int) -> str:
    left, right = (json.dumps(text, ensure_ascii=False) for text in (chapter.part, chapter.title))
    return (
        f"@page {{ @top-left {{ content: {left} }} @top-right {{ content: {right} }} }}"
        f"@page :first {{ counter-set: page {first_page} }}"
    )


def print_front(tab: Page, first_pages: dict[Chapter, int]) -> PdfReader:
    """The title page and the table of contents."""
    rows = []
    for part, chapters in groupby(first_pages, lambda chapter: chapter.part):
        rows.append(f"<h2>{escape(part)}</h2>")
        for chapter in chapters:
            number, title = re.findall(r"^(?:(\d+)\. )?(.*)", escape(chapter.title))[0]
            cells = "".join(f"<span>{x}</span>" for x in (number, title, first_pages[chapter]))
            rows.append(f'<a href="{INSIDE}{chapter.path.stem}">{cells}</a>')
    tab.goto("about:blank")
    tab.set_content(FRONT.format(title=TITLE, rows="".join(rows)))
    return print_tab(tab)


def places_in(printed: Printed) -> dict[str, Place]:
    """Where a chapter, and each of its elements that has an id, falls in the whole book."""
    stem, start, pdf = printed.chapter.path.stem, printed.first_page - 1, printed.pdf
    places = {stem: Place(start, Fit.xyz(top=pdf.pages[0].mediabox.top))}
    for name, local in pdf.named_destinations.items():
        page = start + (pdf.get_destination_page_number(local) or 0)
        view = Fit.xyz(top=float(local.top or 0) - DROP)
        places[f"{stem}#{unquote(name.lstrip('/'))}"] = Place(page, view)
    return places


def connect(writer: PdfWriter, places: dict[str, Place]) -> None:
    """Point each link within the book at its place, or failing that at its chapter."""
    links = (each.get_object() for page in writer.pages for each in page.annotations or [])
    for link in links:
        address = link["/A"].get("/URI", "") if "/A" in link else ""
        if address.startswith(INSIDE):
            target = unquote(address.removeprefix(INSIDE))
            index, view = places.get(target) or places[target.partition("#")[0]]
            page = writer.pages[index].indirect_reference
            link[NameObject("/Dest")] = ArrayObject([page, view.fit_type, *view.fit_args])
            del link["/A"]


def add_bookmarks(writer: PdfWriter, book: list[Printed], places: dict[str, Place]) -> None:
    """Parts, chapters and sections. Only the parts start unfolded."""
    latest: dict[int, IndirectObject] = {}  # at each level, of which a part's is 0

    def mark(level: int, title: str, target: str) -> None:
        page, view = places[target]
        latest[level] = writer.add_outline_item(
            title=title, page_number=page, parent=latest.get(level - 1), fit=view, is_open=not level
        )

    writer.add_outline_item(title="Contents", page_number=1)
    part = ""
    for printed in book:
        stem = printed.chapter.path.stem
        if printed.chapter.part != part:
            part = printed.chapter.part
            mark(0, part, stem)
        mark(1, printed.chapter.title, stem)
        for level, text, anchor in printed.headings:
            mark(level, text, f"{stem}#{anchor}")


def join(front: PdfReader, book: list[Printed]) -> PdfWriter:
    writer = PdfWriter()
    for pdf in [front, *(printed.pdf for printed in book)]:
        for page in pdf.pages:
            writer.add_page(page)
    places = {name: place for each in book for name, place in places_in(each).items()}
    connect(writer, places)
    add_bookmarks(writer, book, places)
    writer.add_metadata({"/Title": TITLE, "/Author": "The MLMC Lab contributors"})
    writer.page_mode = "/UseOutlines"
    return writer


def print_book(tab: Page, chapters: list[Chapter]) -> PdfWriter:
    # The contents' length fixes the chapters' page numbers, so they are first printed without.
    page = len(print_front(tab, dict.fromkeys(chapters, 0)).pages) + 1
    book = []
    for chapter in chapters:
        book.append(print_chapter(tab, chapter, page, chapters))
        print(f"{page:4}  {chapter.title}", flush=True)
        page += len(book[-1].pdf.pages)
    return join(print_front(tab, {each.chapter: each.first_page for each in book}), book)


def save(writer: PdfWriter, output: Path) -> None:
    """Replace `output` in one step, so that a failure leaves an older book whole."""
    output.parent.mkdir(parents=True, exist_ok=True)
    partial = output.with_name(f"{output.name}.partial")
    try:
        writer.write(partial)
        partial.replace(output)
    finally:
        partial.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, nargs="?", default=ROOT / "_build/html")
    parser.add_argument("output", type=Path, nargs="?", default=ROOT / "_build/mlmc-lab.pdf")
    options = parser.parse_args()
    if not (options.site / HOME).is_file():
        sys.exit(f"No PDF was made: there is no built site in {options.site}; run `make book`")
    try:
        with sync_playwright() as playwright:
            tab = open_tab(browsers.launch_chromium(playwright))
            writer = print_book(tab, read_contents(tab, options.site))
        save(writer, options.output)
    except (OSError, Error) as error:
        sys.exit(f"No PDF was made: {error}")
    megabytes = options.output.stat().st_size / 1e6
    print(f"Wrote {options.output}: {len(writer.pages)} pages, {megabytes:.1f} MB")


if __name__ == "__main__":
    main()
