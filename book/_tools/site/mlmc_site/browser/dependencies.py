"""Find the statements of a chapter that later code depends on, from the names that it reads."""

import ast
import dis
import linecache
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field
from types import CodeType

_RUN_AT_ONCE = ("<listcomp>", "<setcomp>", "<dictcomp>")  # functions before 3.12, but not deferred
_MUTATORS = ("pop", "popitem", "setdefault")  # these change an object and also return a value


@dataclass(eq=False)
class Statement:
    """A top-level statement, and what it does with the notebook's names."""

    node: ast.stmt
    code: CodeType
    reads: set[str] = field(default_factory=set)
    reads_later: set[str] = field(default_factory=set)  # when a function that it makes is called
    binds: set[str] = field(default_factory=set)
    changes: set[str] = field(default_factory=set)  # in place, or only on some condition


def statements(source: str, file: str) -> list[Statement]:
    """Split a cell into statements, with one for each imported name. Tracebacks call it `file`."""
    linecache.cache[file] = len(source), None, [f"{line}\n" for line in source.split("\n")], file
    return [_analysed(part, file) for node in ast.parse(source, file).body for part in _split(node)]


def needed(earlier: list[Statement], later: list[Statement]) -> list[Statement]:
    """Return the `earlier` statements that must run to give `later` the values that it reads."""
    makers: dict[str, list[Statement]] = {}  # the statements that made each name's current value
    needs: dict[Statement, set[Statement]] = {}
    for statement in [*earlier, *later]:
        changes = {name for name in statement.changes if not _is_imported(makers.get(name, []))}
        needs[statement] = {statement} | _dependencies_of(statement.reads | changes, makers, needs)
        makers |= {name: [*makers.get(name, []), statement] for name in changes}
        makers |= {name: [statement] for name in statement.binds}
        statement.changes = changes
    wanted = set[Statement]().union(*(needs[statement] for statement in later))
    return [statement for statement in earlier if statement in wanted]


def _dependencies_of(
    names: set[str], makers: dict[str, list[Statement]], needs: dict[Statement, set[Statement]]
) -> set[Statement]:
    """Return the statements behind these names, and behind the names that their functions read."""
    found, seen = set[Statement](), set[str]()
    while names:
        seen |= names
        found.update(*(needs[maker] for name in names for maker in makers.get(name, [])))
        names = {name for statement in found for name in statement.reads_later} - seen
    return found


def _is_imported(makers: list[Statement]) -> bool:
    """A call such as `ml.show(...)` looks like `x.append(...)`, but does not change the module."""
    return any(isinstance(maker.node, ast.Import | ast.ImportFrom) for maker in makers)


def _split(node: ast.stmt) -> Iterator[ast.stmt]:
    if not isinstance(node, ast.Import | ast.ImportFrom):
        yield node
        return
    for name in node.names:
        part = copy(node)
        part.names = [name]
        yield part


def _analysed(node: ast.stmt, file: str) -> Statement:
    statement = Statement(node, compile(ast.Module([node], []), file, "exec"))
    certain = _certainly_bound(node)
    for step in dis.get_instructions(statement.code):
        if step.opname in ("STORE_NAME", "STORE_GLOBAL", "DELETE_NAME"):
            sure = step.opname != "DELETE_NAME" and (certain is None or step.argval in certain)
            (statement.binds if sure else statement.changes).add(step.argval)
        names = _names_read([step])
        if isinstance(step.argval, CodeType) and step.argval.co_name not in _RUN_AT_ONCE:
            statement.reads_later |= names
            if isinstance(node, ast.FunctionDef):
                continue
        statement.reads |= names - statement.binds
    statement.changes |= set(_changed_in_place(node)) - statement.binds
    return statement


def _names_read(steps: Iterable[dis.Instruction]) -> set[str]:
    names = set()
    for step in steps:
        if step.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
            names.add(step.argval)
        elif isinstance(step.argval, CodeType):
            names |= _names_read(dis.get_instructions(step.argval))
    return names


def _certainly_bound(node: ast.stmt) -> set[str] | None:
    """Return the names that the statement binds on every branch, or None if it has no branches.

    A `for` loop is assumed to run at least once.
    """
    if isinstance(node, ast.If | ast.While | ast.Try | ast.Match):
        return set()
    if not isinstance(node, ast.For | ast.With):
        return None
    names = _stored(*([node.target] if isinstance(node, ast.For) else node.items))
    for inner in node.body:
        certain = _certainly_bound(inner)
        names |= _stored(inner) if certain is None else certain
    return names


def _stored(*nodes: ast.AST) -> set[str]:
    names = (n for node in nodes for n in _outside_functions(node) if isinstance(n, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _changed_in_place(statement: ast.stmt) -> Iterator[str]:
    """Yield the x of `x.a = ...`, of `x[k] = ...`, and of a call like `x.append(...)`."""
    for node in _outside_functions(statement):
        match node:
            case (
                ast.Attribute(ctx=ast.Store() | ast.Del())
                | ast.Subscript(ctx=ast.Store() | ast.Del())
            ):
                yield from _root(node)
            case ast.Expr(value=ast.Call(func=ast.Attribute() as method)):
                yield from _root(method)
            case ast.Call(func=ast.Attribute() as method) if method.attr in _MUTATORS:
                yield from _root(method)


def _root(node: ast.expr) -> list[str]:
    if isinstance(node, ast.Attribute | ast.Subscript):
        return _root(node.value)
    return [node.id] if isinstance(node, ast.Name) else []


def _outside_functions(node: ast.AST) -> Iterator[ast.AST]:
    if not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _outside_functions(child)
