"""The cell magics `%%check` and `%%solution`, which `import mlmc_lab` registers in a notebook.

Each runs in a copy of the notebook's namespace, so it can read the student's variables but does
not assign to them.
"""

import ast
import sys
import warnings
from html import escape
from typing import Any

from mlmc_lab import _mode
from mlmc_lab.course.text import style


def run_check_cell(cell: str) -> None:
    """Run assertions of what the chapter's text says. Each has that statement as its message.

    Some will fail once a reader changes the settings, so a failure gives a note and not an error.
    """
    _run_checks(cell, dict(_shell().user_ns))


def run_solution_cell(cell: str) -> None:
    """Display a button that shows and runs the solution. In the tests, run it at once."""
    if _mode.strict():
        _run_solution(cell)
        return
    import ipywidgets as widgets

    from mlmc_lab.display._live import Live
    from mlmc_lab.display.source import show_code

    button = widgets.Button(description="Show and run the solution", layout={"width": "auto"})
    button.layout.align_self = "flex-start"
    output = widgets.Output()
    live = Live([button, output], alt="")

    def run(_button: object) -> None:
        output.clear_output()
        with live, output:
            show_code(cell.partition(_mode.CHECKS_FOLLOW)[0].strip())
            _run_solution(cell)

    button.on_click(run)
    live.show("Run the notebook to get the button for this solution.")


def show_style(covers: int) -> None:
    """Display the style of a chapter's questions. The setup cell of a student's copy calls this."""
    _shell().display_pub.publish({"text/html": style.html(covers), "text/plain": ""})


def any_check_has_failed() -> bool:
    """Return whether any check of the text in this notebook failed when it last ran."""
    return any(_failed_by_cell().values())


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _failed_by_cell() -> dict[str, bool]:
    return _shell().meta.setdefault("mlmc_lab", {}) if _shell() else {}


def _parse(cell: str) -> tuple[str, list[ast.stmt]]:
    """Return the file name that tracebacks will give this cell, and the cell's statements."""
    source = "\n" + cell  # so that lines count as in the editor, which shows the %% line too
    return _shell().compile.cache(source), ast.parse(source).body


def _run(file: str, statement: ast.stmt, names: dict[str, Any]) -> None:
    exec(compile(ast.Module([statement], []), file, "exec", optimize=0), names)


def _run_solution(cell: str) -> None:
    names = dict(_shell().user_ns)
    code, _, checks = cell.partition(_mode.CHECKS_FOLLOW)
    file, statements = _parse(code)
    for statement in statements:
        _run(file, statement, names)
    _run_checks(checks, names)


def _run_checks(cell: str, names: dict[str, Any]) -> None:
    file, statements = _parse(cell)
    failed: list[str] = []
    for statement in statements:
        if _mode.strict():
            _run(file, statement, names)
        else:
            failed += _failed_claims(file, statement, names)
    _failed_by_cell()[file] = bool(failed)
    if failed:
        claims = "; or that ".join(dict.fromkeys(failed))
        note = f"Note: with your settings, the text may no longer be right that {claims}."
        markup = f'<div style="opacity: 0.75; padding: 0.3em 0"><em>{escape(note)}</em></div>'
        _shell().display_pub.publish({"text/html": markup, "text/plain": note})


def _failed_claims(file: str, statement: ast.stmt, names: dict[str, Any]) -> list[str]:
    """Run one statement, and return the messages of the assertions that it could not confirm.

    Any error counts as a failure: with other settings, a level or a key may no longer exist.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            _run(file, statement, names)
    except Exception as error:
        asserts = [node for node in ast.walk(statement) if isinstance(node, ast.Assert)]
        claims = [str(node.msg.value) for node in asserts if isinstance(node.msg, ast.Constant)]
        return [str(error)] if str(error) in claims else claims or ["its numbers are as stated"]
    return []
