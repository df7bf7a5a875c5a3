"""What the tests do in a real JupyterLab. The fixture `server` starts one."""

import time

import nbformat

IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


def command(tab, name, **arguments):
    tab.evaluate("async ([n, a]) => { await jupyterapp.commands.execute(n, a) }", [name, arguments])


def visit(tab, server, name):
    tab.set_default_timeout(240_000)
    tab.goto(server[1].format(name))
    tab.wait_for_function(IDLE)


def skip_questions(tab, count):
    """Uncover the results of a chapter that has this many predictions."""
    tab.wait_for_function(f"document.querySelectorAll('.mlmc-skip').length == {count}")
    tab.locator(".mlmc-skip").evaluate_all("all => all.forEach(skip => skip.open = true)")


def run(tab, server, name, notebook=None):
    if notebook is not None:
        nbformat.write(notebook, server[0] / name)
    visit(tab, server, name)
    command(tab, "notebook:run-all-cells")
    return tab.locator(".mlmc-widget:has(.noUi-handle)").first


def save(tab, path):
    tab.wait_for_function(IDLE)
    command(tab, "docmanager:save")
    tab.wait_for_function("!jupyterapp.shell.currentWidget.context.model.dirty")
    return nbformat.read(path, as_version=4)
