"""Make slips automatically, by changing one part of the syntax tree of a model answer."""

import ast
import inspect
from copy import copy
from itertools import combinations, product
from typing import NamedTuple

OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
OPERATORS |= {ast.Pow: ast.Mult, ast.MatMult: ast.Mult}
COMPARISONS = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
PAIRS = "max min, maximum minimum, sum mean, prod sum, ceil floor, cos sin, log2 log, cdf pdf"
PAIRS += ", euler milstein, naive best, Digital Call, standard_normal random, normal uniform"
CONFUSED = {a: b for pair in PAIRS.split(",") for a, b in (pair.split(), pair.split()[::-1])}
# Any seed, any number of samples and either engine give a right answer.
FREE_KEYWORDS = {"seed", "samples", "engine", "warn"}
FREE_CALLS = {"default_rng", "integers"}
# These also apply to a sampler that is an object, and to what a chapter's function does for it.
SAMPLER_SLIPS = {
    "fine and coarse swapped": "S(level, n, rng)[1::-1]",
    "fine and coarse swapped above level 0": "S(level, n, rng)[:2][:: -1 if level else 1]",
    "no discount": "[np.exp(0.05) * P for P in S(level, n, rng)[:2]]",
    "two discounts": "[np.exp(-0.05) * P for P in S(level, n, rng)[:2]]",
    "no coarse discount": "np.array(S(level, n, rng)[:2]) * [[1], [np.exp(0.05)]]",
    "always level 1": "S(1, n, rng)",
    "always level 3": "S(3, n, rng)",
    "never above level 2": "S(min(level, 2), n, rng)",
    "one level finer": "S(level + 1, n, rng)",
    "one level coarser": "S(max(level - 1, 0), n, rng)",
    "fresh coarse noise": "S(level, n, rng)[0], S(level, n, rng)[1]",
    "coarse is fine": "[S(level, n, rng)[0]] * 2",
    "coarse is zero": "S(level, n, rng)[0], np.zeros(n)",
    "one sample repeated": "[np.full(n, P[0]) for P in S(level, n, rng)[:2]]",
}


class Slip(NamedTuple):
    kind: str
    change: str  # names the slip by its code, so that it does not depend on the lines around it
    code: str


def slips(answer, names):
    """Return the slips of an answer that ends with `ml.check`, and that has defined `names`."""
    tree = ast.parse(answer)
    found = {ast.unparse(tree): None}
    for kind, change, old, new in _changes(tree, names):
        code = ast.unparse(_replaced(tree, old, new))
        found.setdefault(code, Slip(kind, change, code))
    return list(filter(None, found.values()))


def _changes(tree, names):
    *body, check = tree.body
    for part in check.value.args[1:]:
        yield from _changes_of_a_part(part, body, names)
    for statement in body:
        for node, around, function in _expressions(statement, statement, None):
            for kind, new in _alternatives(node, function, names):
                if not _changes_nothing(node, new, around, function, names):
                    before, after = ast.unparse(around), ast.unparse(_replaced(around, node, new))
                    yield kind, f"{before}  ->  {after}", node, new


def _changes_of_a_part(part, body, names):
    name = ast.unparse(part)
    value = eval(name, names)
    if callable(value) and list(inspect.signature(value).parameters)[:3] == ["level", "n", "rng"]:
        for kind, code in SAMPLER_SLIPS.items():
            new = _parse(f"lambda level, n, rng: ({code.replace('S(', f'{name}(')})")
            yield kind, f"{name}: {kind}", part, new
    for function in (node for node in body if getattr(node, "name", None) == name):
        read = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
        for argument in (each for each in _arguments(function) if each in read):
            # The value of the first call is kept, as if it had been typed into the function.
            keep = ast.parse(f"{argument} = globals().setdefault('_first', {argument})").body
            new = _with(function, body=keep + function.body)
            yield "argument ignored", f"{name}: {argument} ignored", function, new


def _expressions(node, around, function):
    """Yield each expression, the code just around it, and the function that it is in."""
    if isinstance(node, ast.keyword) and node.arg in FREE_KEYWORDS:
        return
    if isinstance(node, ast.arguments):
        return
    if isinstance(node, ast.Call) and _name(node.func) in FREE_CALLS:
        return
    if isinstance(node, ast.expr) and not isinstance(getattr(node, "ctx", None), ast.Store):
        yield node, around, function
    is_whole = isinstance(node, ast.expr) and not isinstance(node, ast.Slice | ast.UnaryOp)
    for child in ast.iter_child_nodes(node):
        inner = node if is_whole else child if isinstance(node, ast.stmt) else around
        if isinstance(node, ast.Tuple) and isinstance(around, ast.Subscript):
            inner = around
        outer = node if isinstance(node, ast.FunctionDef) else function
        yield from _expressions(child, inner, outer)


def _alternatives(node, function, names):
    """Yield the kind of each slip that can be made in this expression, and the result."""
    match node:
        case ast.BinOp(left, op, right):
            by_one = isinstance(op, ast.Mult | ast.Div) and _is_one(right, function, names)
            if not by_one:
                yield "factor or term dropped", left
            if not (isinstance(op, ast.Mult) and _is_one(left, function, names)):
                yield "factor or term dropped", right
            if type(op) in OPERATORS and not by_one:
                yield "operator", _with(node, op=OPERATORS[type(op)]())
            if isinstance(op, ast.Sub | ast.Div | ast.Pow):
                yield "operands swapped", _with(node, left=right, right=left)
        case ast.UnaryOp(ast.USub(), operand):
            yield "sign", operand
        case ast.Compare(ops=[op]) if type(op) in COMPARISONS:
            yield "comparison", _with(node, ops=[COMPARISONS[type(op)]()])
        case ast.IfExp(_, body, orelse):
            yield from (("branch dropped", kept) for kept in (body, orelse))
        case ast.Constant(bool(value)):
            yield "option", ast.Constant(not value)
        case ast.Constant(int(value)) if value > 10:  # a check may forgive an error of 1 in 64
            yield from (("constant", ast.Constant(other)) for other in (2 * value, value // 2))
        case ast.Constant(int(value)):
            yield from (("constant", _parse(str(value + step))) for step in (1, -1))
        case ast.Constant(float(value)):
            yield from (("constant", ast.Constant(value * factor)) for factor in (2, 0.5))
        case ast.Constant(str(value)) if value in CONFUSED:
            yield "option", ast.Constant(CONFUSED[value])
        case ast.Tuple([first, second]) | ast.List([first, second]):
            yield "pair swapped", _with(node, elts=[second, first])
        case ast.Slice():
            for end in ("lower", "upper", "step"):
                yield "slice", _with(node, **{end: None})
        case ast.Name(name) if function:
            yield from _other_names(name, function)
        case ast.Call():
            yield from _other_calls(node, function)


def _other_names(name, function):
    if name in _arguments(function):
        yield from (("wrong argument", ast.Name(other)) for other in _arguments(function))
    for node in function.body:
        match node:
            case ast.Assign([ast.Name(target)], value) if target == name:
                if "rng." in ast.unparse(value):
                    yield "fresh noise", value


def _other_calls(call, function):
    name, args = _name(call.func), call.args
    if name in CONFUSED:
        field = "attr" if isinstance(call.func, ast.Attribute) else "id"
        yield "wrong function", _with(call, func=_with(call.func, **{field: CONFUSED[name]}))
    if name in ("sqrt", "exp", "log", "log2", "abs", "cos", "ceil", "maximum", "ndtr", "ndtri"):
        yield "function dropped", args[0]
    for keyword in (each for each in call.keywords if each.arg not in FREE_KEYWORDS):
        others = [each for each in call.keywords if each is not keyword]
        yield "axis or option dropped", _with(call, keywords=others)
    if name in ("max", "min") and len(args) > 1 and function:
        given = _arguments(function)
        tests = [*product(given, ["1 / 2", "1", "2"]), *combinations(given, 2)]
        for case in args:
            rest = [each for each in args if each is not case]
            other = _with(call, args=rest) if len(rest) > 1 else rest[0]
            yield "branch dropped", other
            for (left, right), sign in product(tests, "<>"):
                yield "branch added", ast.IfExp(_parse(f"{left} {sign} {right}"), case, other)


def _changes_nothing(old, new, around, function, names):
    match old, new, around:
        case ast.BinOp(a, ast.Sub(), b), ast.BinOp(c, ast.Sub(), d), _ if (a, b) == (d, c):
            return _ignores_sign(around, old)
        case ast.Slice(lower=ast.Constant(0)), ast.Slice(lower=None), _:
            return True
        case ast.Constant(1), ast.Constant(2), ast.Call(ast.Attribute(attr="reshape")):
            return "-2" in ast.unparse(_replaced(around, old, new))  # which acts like -1
    value = _number(old, function, names)  # such as 2**2 and 2 * 2
    return value is not None and value == _number(new, function, names)


def _ignores_sign(around, node):
    match around:
        case ast.BinOp(base, ast.Pow(), ast.Constant(2 | 4)):
            return base is node
    return isinstance(around, ast.Call) and _name(around.func) == "abs"


def _is_one(node, function, names):
    """Such as `model.T`, which may be left out of a product."""
    return _number(node, function, names) == 1


def _number(node, function, names):
    """Return the value of an expression that is plain arithmetic on constants, or else None."""
    parts = list(ast.walk(node))
    local = set()
    for each in ast.walk(function) if function else ():
        if isinstance(each, ast.arg) or isinstance(getattr(each, "ctx", None), ast.Store):
            local.add(_name(each))
    if any(isinstance(each, ast.Call) or _name(each) in local for each in parts):
        return None
    try:
        value = eval(ast.unparse(node), names)
    except Exception:
        return None
    return value if isinstance(value, int | float) else None


def _arguments(function):
    required = function.args.args[: len(function.args.args) - len(function.args.defaults)]
    return [each.arg for each in required if each.arg != "rng"]


def _name(node):
    return next((vars(node)[field] for field in ("id", "attr", "arg") if field in vars(node)), None)


def _parse(code):
    return ast.parse(code, mode="eval").body


def _with(node, **fields):
    changed = copy(node)
    vars(changed).update(fields)
    return changed


def _replaced(node, old, new):
    if node is old:
        return new
    if isinstance(node, list):
        return [_replaced(each, old, new) for each in node]
    if not isinstance(node, ast.AST):
        return node
    return _with(node, **{name: _replaced(part, old, new) for name, part in ast.iter_fields(node)})
