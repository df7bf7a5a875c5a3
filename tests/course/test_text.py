"""The links, anchors and covers that are added to the chapters' Markdown."""

import re

import pytest
from cell_text import stored_text
from nbformat.v4 import new_code_cell, new_markdown_cell

from mlmc_lab.course import handout
from mlmc_lab.course.text import glossary, questions, references
from mlmc_lab.course.text.book import Book

TERMS = glossary.entries("""**Bias.** A.

**Mean square error.** B.

**Root mean square error.** C. <!-- linked from: root mean square error, RMSE -->

**Level.** D. <!-- linked from: -->""")
CHOICES = """> **Predict first.** Which?
>
> - [ ] `a < b`
>   Because.
> - [x] $b$
>   As (1.1)
>   shows."""


def linked(markdown):
    return references.replace_references(markdown, lambda text, anchor: f"<{anchor}>")


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("By (5.7), and (12.10).", "By <equation-5-7>, and <equation-12-10>."),
        ("(see Theorem 4.1.)", "(see <theorem-4-1>.)"),
        ("> by Lemma\n> 9.1 of chapter 9", "> by <lemma-9-1> of chapter 9"),
        ("Theorems 8.1 to 8.3", "Theorems <theorem-8-1> to <theorem-8-3>"),
        ("Corollaries 8.1 and 9.1", "Corollaries <corollary-8-1> and <corollary-9-1>"),
        ("$a$ in Figure 1.2 and $b$", "$a$ in <figure-1-2> and $b$"),
        ("> **Theorem 4.1 (cost).** By (4.2)", "> **Theorem 4.1 (cost).** By <equation-4-2>"),
    ],
)
def test_references_are_found(typed, expected):
    assert linked(typed) == expected


@pytest.mark.parametrize(
    "typed",
    [
        "$\\Phi (1.5)$ and $$ x = (1.5) \\tag{1.5} $$",
        "`Digital (1.5)` and Call(1.5), or a half (0.5)",
        "```python\nx = (1.5)\n\ny = (1.5)\n```",
        "## After Theorem 4.1",
        "[Theorem 4.1](04-multilevel.ipynb#theorem-4-1)",
        "Theorem 10.2.2, their Theorem 3.1, the paper's (2.4), Giles's equation (2.4)",
        "Theorem 3.1 of [Giles (2008)](bibliography.md#giles2008), and (3.1) in the paper",
        "<details><summary>By (1.1)</summary>",
    ],
)
def test_other_numbers_are_left_alone(typed):
    assert linked(typed) == typed


def test_a_term_is_linked_at_its_first_use_in_the_prose():
    hidden = "# Bias\n\n`bias` $bias$ unbiased level <details><summary>A</summary>bias</details>"
    texts = [hidden, "The root mean\n> square errors, or RMSE. *Bias* and bias.", "bias"]
    assert glossary.link_first_uses(texts, TERMS) == [
        hidden,
        "The [root mean\n> square errors](glossary.md#term-root-mean-square-error), or RMSE. "
        "*[Bias](glossary.md#term-bias)* and bias.",
        "bias",
    ]


def test_each_entry_of_the_glossary_is_distinct_and_leads_to_a_chapter():
    terms = Book(handout.book_folder()).terms
    phrases = [phrase for term in terms for phrase in term.phrases]
    assert len(set(phrases)) == len(phrases) and len({t.anchor for t in terms}) == len(terms) > 70
    for term in terms:
        assert re.search(r"\]\(\d\d-[\w-]+\.ipynb", term.markdown), term.anchor


def test_every_link_in_a_handout_has_its_anchor(tmp_path):
    handout.hand_out(tmp_path)
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    link = re.compile(r"\]\(([\w.-]*)#(cell-id=)?((?(2)[\w-]+|(?:term-[\w-]+|[a-z]+-\d+-\d+)))\)")
    links = [(name, *found) for name, text in pages.items() for found in link.findall(text)]
    assert len(links) > 500
    for name, page, names_a_cell, anchor in links:
        assert bool(names_a_cell) == page.endswith(".ipynb")
        assert re.search(rf'(id=\\?|"id": )"{anchor}\\?"', pages[page or name]), (name, anchor)


def test_stored_choices_look_alike_until_they_are_opened():
    stored = stored_text(new_markdown_cell(CHOICES))
    assert re.sub(r"(?s)</summary>.*?</details>", "", stored).splitlines()[2:] == [
        "> <details><summary><code>a &lt; b</code>",
        "> <details><summary>$b$",
    ]
    assert "> **Right.** As (1.1)\n> shows." in stored and "> **Not quite.** Because." in stored
    assert stored_text(new_markdown_cell(stored)) == stored


def covered(*sources):
    """The text that a chapter with these cells would cover. A cell "code" is a code cell."""
    cells = [new_code_cell() if s == "code" else new_markdown_cell(s) for s in sources]
    for cell in cells:
        cell.source = stored_text(cell)
    questions.mark_up(cells)
    text = "".join(cell.source for cell in cells)
    return [each.strip() for each in re.findall(r'(?s)commentary-1">(.*?)</div>', text)]


def test_a_prediction_covers_captions_and_what_to_notice_but_no_other_text():
    first, second = "**Figure 1.1.** One\nline more.", "**Figure 1.2.** Two."
    notice = "> **What to notice.** This."
    after = f"{second}\n\n{notice}\n\nProse."
    assert covered(CHOICES, "code", first, "code", "code", after, "code", first) == [
        first,
        f"{second}\n\n{stored_text(new_markdown_cell(notice))}",
    ]
    assert covered(CHOICES, "code", first, "code", "Prose.") == [first]


@pytest.mark.parametrize(
    "cells",
    [
        [CHOICES, "Prose.", "code", "Prose."],
        [CHOICES + "\n\n## Another section", "code", "Prose."],
        [CHOICES.replace("Predict first", "Check your understanding"), "code", "Prose."],
    ],
)
def test_only_a_prediction_that_is_directly_before_code_covers_anything(cells):
    assert covered(*cells) == []
