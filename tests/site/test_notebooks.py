"""The chapters as they are stored, and the tool that stores them."""

import ast
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from symtable import symtable

import bibliography
import nbformat
import pytest
import refresh
from nbformat.v4 import new_code_cell, new_notebook

from mlmc_lab._mode import CHECKS_FOLLOW
from mlmc_lab.course.text import questions, references
from mlmc_lab.course.text.book import Book, read_prose

SHOWS_A_FIGURE = re.compile(r"(?m)^[^#\n]*\b(show|explore)\(")


@pytest.fixture(params=[None, *sorted(refresh.BOOK.glob("*.ipynb"))], ids=lambda p: p and p.stem)
def chapter(request, sample_notebook):
    return request.param or sample_notebook


def code(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


@pytest.fixture(scope="module")
def book():
    return Book(refresh.BOOK)


def test_stored_form(chapter):
    notebook = nbformat.read(chapter, as_version=4)
    expected = refresh.stored_form(notebook)
    for cell in notebook.cells + expected.cells:
        del cell["id"]  # so that a typo in the prose can be mended without a new run
    assert notebook == expected, f"run: make refresh CHAPTER=book/{chapter.name}"


@pytest.mark.parametrize(
    ("pattern", "fault"),
    [
        (r"^(```|:::)+\{\w.*|\{(cite|eq|ref|doc|numref|prf)[:\w]*\}`", "MyST shows as raw text"),
        (r"\\(newcommand|def|label|eqref)\b", "TeX definitions and labels do not carry over"),
        (r"^> *\$\$(?!.*\$\$).*", "maths in a quote must stay on one line"),
        (r"!\[\]\(", "an image needs alt text"),
        (r"\]\(references\.bib", "a citation must lead to bibliography.md, not to raw BibTeX"),
    ],
    ids=["myst", "macros", "quoted-maths", "alt", "citations"],
)
def test_markup_suits_jupyterlab(chapter, pattern, fault):
    assert not re.search(pattern, read_prose(chapter), re.MULTILINE), fault


def test_numbers_count_up_within_the_chapter(chapter):
    if not chapter.name[0].isdigit():
        pytest.skip("an appendix has no numbers")
    number, text = int(chapter.name[:2]), read_prose(chapter)
    assert text.startswith(f"# {number}. ")
    found = defaultdict(list, equation=re.findall(r"\\tag\{(.*?)\}", text))
    for kind, label in re.findall(r"^(?:> )?\*\*(\w+) (\d+\.\d+)", text, re.MULTILINE):
        found[kind].append(label)
    for kind, labels in found.items():
        assert labels == [f"{number}.{i + 1}" for i in range(len(labels))], kind


@pytest.mark.parametrize(
    "page",
    sorted([*refresh.BOOK.glob("*.ipynb"), *refresh.BOOK.glob("*.md")]),
    ids=lambda p: p.stem,
)
def test_every_reference_has_a_target(page, book):
    missing = []

    def link(text, anchor):
        if anchor not in book.targets:
            missing.append(text)
        return text

    references.replace_references(read_prose(page), link)
    assert missing == [], "if this is a plain number, or another work's, write it as maths"


def test_every_figure_has_a_caption_and_every_caption_a_figure(chapter):
    cells = nbformat.read(chapter, as_version=4).cells
    cells = [c for c in cells if not {"check", "solution"} & set(c.metadata.get("tags", []))]
    for cell, after in zip(cells, [*cells[1:], new_code_cell()], strict=True):
        is_figure = cell.cell_type == "code" and SHOWS_A_FIGURE.search(cell.source)
        if references.CAPTION.match(after.source):
            assert is_figure, f"no figure comes before {after.source[:16]}"
        else:
            assert not is_figure, f"the next cell must open with a caption: {cell.source[-200:]}"
        assert not references.CAPTION.search(after.source, 1), "a caption must open its cell"


def test_a_question_has_one_right_choice_and_explains_every_choice(chapter):
    for question in questions.QUESTION.finditer(read_prose(chapter)):
        text = question[0]
        right, wrong = text.count(f"> {questions.RIGHT} "), text.count(f"> {questions.WRONG} ")
        if "<summary>Show the answer" in text or "<summary>" not in text:
            assert question[1] == "Predict first" or "<summary>" in text, f"no answer: {text}"
        else:
            assert right == 1 and wrong == text.count("<summary>") - 1 > 0, text


def test_a_chapter_ends_with_a_summary_and_its_literature(chapter):
    if not chapter.name[0].isdigit() or chapter.stem == "99-sample":
        pytest.skip("not a lesson")
    headings = re.findall(r"(?m)^## (.*)", read_prose(chapter))
    assert headings[-3:] == ["Summary", "Notes on the literature", "Exercises"]


def test_assertions_stay_out_of_sight_and_say_what_they_check(chapter):
    for cell in code(chapter):
        shown, _, checks = cell.source.partition(CHECKS_FOLLOW)
        if cell.source.startswith("%%check"):
            shown, checks = "", cell.source.partition("\n")[2]
        assert not re.search(r"(?m)^\s*assert ", shown), shown
        for node in ast.walk(ast.parse(checks)):
            assert not isinstance(node, ast.Assert) or isinstance(node.msg, ast.Constant), checks


def test_without_the_package_the_first_cell_says_how_to_get_it(chapter):
    command = [sys.executable, "-I", "-S", "-c", code(chapter)[0].source]
    assert "%pip install" in subprocess.run(command, capture_output=True, text=True).stderr


def test_a_starter_cell_binds_no_name_that_an_explorer_or_a_solution_reads(chapter):
    """Either may run after it, and would then find `...` or the student's answer."""
    students, read = set(), set()
    for cell in code(chapter):
        tags, table = (
            cell.metadata.get("tags", []),
            symtable(cell.source.replace("%%", "#"), "", "exec"),
        )
        bound = {s.get_name() for s in table.get_symbols() if s.is_local()}
        if "exercise" in tags:
            holds = (n for n in ast.parse(cell.source).body if "..." in ast.unparse(n))
            students |= {getattr(n, "name", None) or ast.unparse(n.targets[0]) for n in holds}
        elif "solution" in tags:
            read |= globals_read(table) - bound
        elif "check" not in tags:
            read |= {
                name
                for child in table.get_children()
                if child.get_name() != "listcomp"
                for name in globals_read(child)
            }
    assert students & read == set()


def globals_read(table):
    own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return own.union(*map(globals_read, table.get_children()))


def test_the_bibliography_is_that_of_the_bibtex_file():
    stored = (refresh.BOOK / "bibliography.md").read_text(encoding="utf-8")
    assert stored == bibliography.page(), "run: make refresh CHAPTER=book/scoreboard.ipynb"


def write(path, *sources):
    nbformat.write(new_notebook(cells=[new_code_cell(source) for source in sources]), path)
    return path


def test_nbval_compares_what_refresh_stores(tmp_path):
    explorer = (
        "from mlmc_lab.display import explorer, figures\n"
        "explorer.explore(lambda n: figures.panels()[0], alt='Axes', n=[1, 2])"
    )
    path = write(tmp_path / "a.ipynb", "print(6 * 7)", explorer)
    assert refresh.refresh(path) == []
    assert "widget" not in path.read_text()
    path.write_text(path.read_text().replace('"42\\n"', '"43\\n"'))
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", path]
    assert "1 failed, 1 passed" in subprocess.run(command, capture_output=True, text=True).stdout


def test_a_broken_check_fails_nbval_and_refresh(tmp_path):
    path = write(tmp_path / "a.ipynb", "import mlmc_lab", "%%check\nassert 1 > 2, 'one is more'")
    shutil.copy(refresh.BOOK / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", path]
    assert "1 failed, 1 passed" in subprocess.run(command, capture_output=True, text=True).stdout
    assert "one is more" in refresh.refresh(path)[0]


def test_refresh_refuses_faulty_cells(tmp_path):
    path = write(
        tmp_path / "a.ipynb",
        "import warnings; warnings.warn('careful')",
        "6 * 7",
        "from mlmc_lab.display.figures import panels; panels()[0]",
        "print(1); display(2)",
    )
    before = path.read_text()
    faults = refresh.refresh(path)
    for fault, words in zip(faults, ["careful", "print it", "alt text", "split it"], strict=True):
        assert words in fault
    assert path.read_text() == before


def test_every_starter_cell_has_a_solution_that_passes_its_check(chapter):
    verdicts = defaultdict(list)
    for cell in nbformat.read(chapter, as_version=4).cells:
        printed = "".join(output.get("text", "") for output in cell.get("outputs", []))
        for number, verdict in re.findall(r"^Exercise (\d+\.\d+): (.*)", printed, re.MULTILINE):
            verdicts[number].append((cell.metadata.get("tags"), verdict))
    for number, seen in verdicts.items():
        assert f"**Exercise {number}" in read_prose(chapter)
        assert seen == [(["exercise"], "not attempted yet."), (["solution"], "correct.")], number
    assert verdicts or not chapter.name[0].isdigit() or chapter.stem == "99-sample"
