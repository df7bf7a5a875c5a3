"""Two kinds of cell in a chapter: `%%check`, and `%%solution`.

Each runs in a copy of the notebook's names, so it reads the student's and changes none of them.
"""

import ast
import sys
import warnings
from html import escape
from typing import Any

from mlmc_lab import _mode


def register() -> None:
    """Teach a running IPython the two cells. Outside one, do not even import it."""
    if shell := _shell():
        shell.register_magic_function(check, "cell")
        shell.register_magic_function(solution, "cell")
        if _mode.strict():
            _mode.collect_seldom()


def check(_title: str, cell: str) -> None:
    """Assertions of what the text says, each with that statement as its message.

    Once a reader changes the settings, some will fail. That earns a note, and not an error.
    """
    _check(_parse(cell), dict(_shell().user_ns))


def solution(_title: str, cell: str) -> None:
    """A solution, which is shown and run when its button is pressed."""
    if _mode.strict():
        _solve(cell)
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
            _solve(cell)

    button.on_click(run)
    live.show("Run the notebook to get the button for this solution.")


def text_has_lapsed() -> bool:
    """Whether a check of the text has failed in this notebook, when it last ran."""
    return any(_lapses().values())


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _lapses() -> dict[str, bool]:
    return _shell().meta.setdefault("mlmc_lab", {}) if _shell() else {}


def _parse(cell: str) -> tuple[str, list[ast.stmt]]:
    """A file name under which tracebacks find the cell's text, and its statements."""
    source = "\n" + cell  # so that lines count as in the editor, which shows the %% line too
    return _shell().compile.cache(source), ast.parse(source).body


def _run(file: str, statement: ast.stmt, names: dict[str, Any]) -> None:
    exec(compile(ast.Module([statement], []), file, "exec", optimize=0), names)


def _solve(cell: str) -> None:
    names = dict(_shell().user_ns)
    code, _, checks = cell.partition(_mode.CHECKS_FOLLOW)
    file, statements = _parse(code)
    for statement in statements:
        _run(file, statement, names)
    _check(_parse(checks), names)


def _check(parsed: tuple[str, list[ast.stmt]], names: dict[str, Any]) -> None:
    file, statements = parsed
    lapsed: list[str] = []
    for statement in statements:
        if _mode.strict():
            _run(file, statement, names)
        else:
            lapsed += _attempt(file, statement, names)
    _lapses()[file] = bool(lapsed)
    if lapsed:
        said = "; or that ".join(dict.fromkeys(lapsed))
        note = f"Note: with your settings, the text may no longer be right that {said}."
        markup = f'<p style="opacity: 0.75; padding: 0.3em 0"><em>{escape(note)}</em></p>'
        _shell().display_pub.publish({"text/html": markup, "text/plain": note})


def _attempt(file: str, statement: ast.stmt, names: dict[str, Any]) -> list[str]:
    """What this statement fails to confirm. A level or a key that it looks for may be gone."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _run(file, statement, names)
    except Exception as error:
        asserts = [node for node in ast.walk(statement) if isinstance(node, ast.Assert)]
        claims = [str(node.msg.value) for node in asserts if isinstance(node.msg, ast.Constant)]
        return [str(error)] if str(error) in claims else claims or ["its numbers are as stated"]
    return []
