"""Turn the text of one field into a function, or say how to correct the text.

The text is run as Python, and there is no sandbox.
"""

import ast
import builtins
import difflib
import math
import re
from typing import Any

import numpy as np

import mlmc_lab as ml

_FUNCTIONS = "sqrt exp log sin cos tan arctan sinh cosh tanh sign maximum minimum where clip"
PAYOFFS = {"Call", "Put", "Digital", "Asian", "Lookback", "DownAndOut"}
_NAMES = {
    **{name: getattr(np, name) for name in _FUNCTIONS.split()},
    **{name: getattr(ml, name) for name in sorted(PAYOFFS)},
    **{"np": np, "math": math, "pi": math.pi, "e": math.e},
}
_NUMBER = r"(?<![\w.])(?>\d*\.?\d+(?:[eE][-+]?\d+)?)"
# How the notation of mathematics is written in Python: a pattern, and its replacement.
_NOTATION = [
    (r"^[^=<>!(]+(\([xt, ]*\))?\s*=(?!=)\s*", ""),  # the left-hand side of an equation
    (r"\s*\*?\s*(?<![A-Za-z_])d(t|W\w*)\b", ""),
    ("[−–]", "-"),
    ("[×·]", "*"),
    ("²", "**2"),
    ("³", "**3"),
    (r"\(([^()]*)\)\s*(\^\+|⁺)", r"max(\1, 0)"),
    (r"\^", "**"),
    (r"√(\w+)", r"sqrt(\1)"),
    ("√", "sqrt"),
    (r"\|([^|]+)\|(?!\s*[\w(])", r"abs(\1)"),
    (rf"({_NUMBER})\s*%\s*(?![\s\w(])", r"(\1 / 100)"),
    (r"\bln\b", "log"),
    (rf"({_NUMBER}|[)\]]|\b[xtrT]\b)\s*(?=\(|\b[xtrT]\b)", r"\1 * "),
    (rf"({_NUMBER}|[)\]])\s*(?!(?:if|else|and|or|for|in)\b)(?=[A-Za-z])", r"\1 * "),
]
_NOT_FUNCTIONS = {"x", "t", "r", "T", "pi", "e"}
_DIGIT_COMMA = re.compile(r"(?<![\w.])\d+(,)(?=\d+(?![\d.]))")


def parse(text: str) -> ast.expr:
    if not text.strip():
        raise ValueError("This field is empty. Type a number or an expression.")
    if not (fault := _syntax_fault(text)):
        return ast.parse(text.strip(), mode="eval").body
    if not _syntax_fault(corrected := _in_python(text)):
        raise ValueError(f"{fault} {did_you_mean(corrected)}")
    raise ValueError(fault)


def plain(text: str) -> str:
    """Return the text as Python has understood it, without comments or needless brackets."""
    return ast.unparse(parse(text))


def did_you_mean(text: str) -> str:
    return f"Did you mean “{text.strip()}”?"


def _syntax_fault(text: str) -> str:
    try:
        nodes = list(ast.walk(ast.parse(text.strip(), mode="eval")))
    except SyntaxError as error:
        reason = re.split("[.;] ", error.msg)[0]
        return f"Python cannot read this ({reason}). It needs one expression, in Python's notation."
    if any(map(_is_caret_for_power, nodes)):
        return "In Python, a power is written with **."
    if any(map(_lacks_brackets, nodes)):
        return "Put each comparison in brackets, as in (x > 1) & (x < 2)."
    if any(map(_is_product_without_sign, nodes)):
        return "In Python, every product needs a *."
    return ""


def _is_caret_for_power(node: ast.AST) -> bool:
    """Between two comparisons, ^ has its meaning in Python, which is "exclusive or"."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return False
    return not (isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare))


def _lacks_brackets(node: ast.AST) -> bool:
    """Python reads x > 1 & x < 2 as x > (1 & x) < 2."""
    middle = node.comparators[:-1] if isinstance(node, ast.Compare) else []
    return any(isinstance(getattr(each, "op", None), ast.BitAnd | ast.BitOr) for each in middle)


def _is_product_without_sign(node: ast.AST) -> bool:
    """Python reads 2(1 - x) as a call of the function 2."""
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name in _NOT_FUNCTIONS
        case ast.Call(func=called):
            return isinstance(called, ast.Constant | ast.BinOp | ast.UnaryOp | ast.Call)
    return False


def _in_python(text: str) -> str:
    for pattern, replacement in _NOTATION:
        text = re.sub(pattern, replacement, text)
    return text


def free_names(tree: ast.expr) -> set[str]:
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return {node.id for node in names} - bound


def make_function(text: str, arguments: str, given: dict[str, Any]) -> Any:
    """Return the function of these `arguments`. The text may also use the `given` numbers."""
    tree, names = parse(text), _NAMES | given
    variables = [*filter(None, arguments.split(", ")), *given]
    for name in sorted(free_names(tree) - {*variables, *names, *vars(builtins)}):
        raise ValueError(_describe_unknown_name(name, text, variables))
    return eval(f"lambda {arguments}: ({ast.unparse(tree)})", names)


def _describe_unknown_name(name: str, text: str, variables: list[str]) -> str:
    def with_name(other: str) -> str:
        return did_you_mean(re.sub(rf"\b{name}\b", other, text))

    if name in ("dt", "dW"):
        return f"Type only what multiplies {name}. {did_you_mean(_in_python(text))}"
    if name in ("x", "X", "X_t", "X_T", "S", "S_t", "S_T", "s") and "T" in variables:
        state = "x" if "x" in variables else "path.final"
        return f"In this field, the state is called {state}. {with_name(state)}"
    if name == "t" and "T" in variables:
        return f"A payoff is paid at the final time, which is called T. {with_name('T')}"
    if name == "g" and "path" in variables:
        return f"g stands for a function of x and t. {with_name('lambda x, t: x - 0.8')}"
    if name == "path":
        return "Only the payoff can use the whole path."
    if not re.search(rf"\b{name}\s*\(", text):
        allowed = f" This field can use {', '.join(variables)}." if variables else ""
        return f"{name} has no value here.{allowed} Type a number in place of {name}."
    known = [*_FUNCTIONS.split(), "max", "min", "abs", *sorted(PAYOFFS)]
    near = ["log"] * (name == "ln") + [f"np.{name}"] * isinstance(getattr(np, name, None), np.ufunc)
    near += [each for each in known if each.lower() == name.lower()]
    near += difflib.get_close_matches(name, known, n=1, cutoff=0.7)
    advice = with_name(near[0]) if near else "Write out its formula, or type a number in its place."
    return f"There is no function called {name}. {advice}"


def with_decimal_points(text: str) -> list[str]:
    """Return the other ways to read the text, if commas such as that in 0,5 are decimal commas."""
    commas = [match.start(1) for match in _DIGIT_COMMA.finditer(text)]
    commas = [k for k in commas if text.count("[", 0, k) == text.count("]", 0, k)]  # not in a list
    commas.sort(key=lambda k: text[k - 1] != "0")  # a comma after a zero is the likeliest
    choices = [commas] * (len(commas) > 1) + [[k] for k in commas]
    return ["".join("." if k in chosen else c for k, c in enumerate(text)) for chosen in choices]


def with_safe_roots(text: str) -> str:
    """Rewrite the text so that it takes no root and no logarithm of a negative number."""

    def at_least(least: float, node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("maximum"), [node, ast.Constant(least)], [])

    tree = parse(text)
    for node in list(ast.walk(tree)):
        match node:
            case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [x]) if name == "sqrt":
                node.args = [at_least(0, x)]
            case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [x]) if name == "log":
                node.args = [at_least(1e-12, x)]
            case ast.BinOp(x, ast.Pow(), power) if re.search("[./]", ast.unparse(power)):
                node.left = at_least(0, x)
    return ast.unparse(tree)
