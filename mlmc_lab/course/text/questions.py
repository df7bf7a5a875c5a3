"""The questions in a lesson, and the results that a prediction covers.

A choice is a <details> element, which works in every viewer. Only a style sheet or a script covers
anything, so a viewer that has neither shows everything.
"""

import re
from typing import Any

from .references import CAPTION

QUESTION = re.compile(r"(?m)^> \*\*(Predict first|Check your understanding)\.\*\*.*(?:\n>.*)*")
RIGHT, WRONG = "**Right.**", "**Not quite.**"
_FOLD = re.compile(r"<details>(?=<summary>.*\n>\n> (.*))")
_NOTICE = r"<details><summary>What to notice</summary>(?s:.*?)</details>(?:<p></p>)?"
_COMMENTARY = re.compile(rf"(?:\s*(?:{CAPTION.pattern.removeprefix('(?m)')}|{_NOTICE}))*", re.M)
# The style sheet or the script that covers a result also shows these.
_BUTTON = (
    '> <details class="mlmc-{} mlmc-screen-only" style="display: none"><summary>{}</summary>'
    "The result is now shown below.</details>"
)

Cell = dict[str, Any]


def mark_up(cells: list[Cell]) -> int:
    """Give classes to a chapter's questions and to what they cover. Return the number of covers."""
    count = 0
    for index, cell in enumerate(cells):
        if cell["cell_type"] != "markdown":
            continue
        cover = 0
        if commentary := _commentary_cells(cell["source"], cells[index + 1 :]):
            cover = count = count + 1
            for each in commentary:
                each["source"] = _mark_commentary(each["source"], cover)
        cell["source"] = _mark_questions(cell["source"], cover)
    return count


def _commentary_cells(source: str, later: list[Cell]) -> list[Cell]:
    """If `source` ends in a prediction, return the Markdown cells that follow its results.

    The results are the outputs of the next code cells. After a caption that is alone in its cell,
    they go on as far as the next caption or "What to notice", if no other Markdown comes first.
    """
    last = [q for q in QUESTION.finditer(source) if q.end() == len(source.rstrip())]
    if not (last and last[0][1] == "Predict first" and later and later[0]["cell_type"] == "code"):
        return []
    found: list[Cell] = []
    for cell in later:
        if {"exercise", "solution"} & set(cell["metadata"].get("tags", [])):
            break
        if cell["cell_type"] != "markdown":
            continue
        if not found or _commentary_end(cell["source"]):
            found.append(cell)
        if not CAPTION.fullmatch(cell["source"]):
            break
    return found


def _commentary_end(source: str) -> int:
    return next(_COMMENTARY.finditer(source)).end()


def _mark_commentary(source: str, cover: int) -> str:
    """Wrap the caption and "What to notice". Even if empty, this shows where the results end."""
    end = _commentary_end(source)
    return f'<div class="mlmc-commentary-{cover}">\n\n{source[:end]}\n\n</div>\n\n{source[end:]}'


def _mark_questions(source: str, cover: int) -> str:
    def mark(question: re.Match[str]) -> str:
        is_last = question.end() == len(source.rstrip())
        return _mark_question(question[0], cover if is_last else 0)

    return QUESTION.sub(mark, source)


def _mark_question(quote: str, cover: int) -> str:
    asked, fold, rest = quote.partition("> <details>")
    answers = [_FOLD.sub(_classified_fold, fold + rest)] if fold else []
    if cover and not answers:
        answers.append(_BUTTON.format("commit", "I have made my prediction"))
    if cover:
        answers.append(_BUTTON.format("skip", "Skip the question"))
    if not answers:
        return quote
    classes = "mlmc-answers" + f" mlmc-cover-{cover}" * bool(cover)
    return "\n".join([asked.rstrip(), ">", f'> <div class="{classes}">', *answers, "> </div>"])


def _classified_fold(fold: re.Match[str]) -> str:
    for verdict, name in (RIGHT, "right"), (WRONG, "wrong"):
        if fold[1].startswith(verdict):
            return f'<details class="mlmc-choice mlmc-{name}">'
    return '<details class="mlmc-commit">'
