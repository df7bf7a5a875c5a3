"""Give a student's code the 64-bit integers that it has in a notebook.

In a browser, NumPy's default integer has 32 bits, so `10 ** np.arange(12)` would wrap around with
no message. We rewrite the student's code, and leave NumPy and the package as they are:

    a * b      becomes   _wide_(a * b)
    f(x)       becomes   _wide_(_function_(f)(x))

An array of 32-bit integers is then widened as soon as it is made, even if the code asked for it.
"""

import ast
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

_INT32, _NUMPY_VALUES = np.dtype(np.int32), (np.ndarray, np.generic)
# These functions can overflow before they return, so their arguments must be widened first.
_ACCUMULATING = {
    *["sum", "cumsum", "nansum", "nancumsum", "cumulative_sum", "trace", "reduce", "accumulate"],
    *["prod", "cumprod", "nanprod", "nancumprod", "cumulative_prod"],
}
_ARITHMETIC = {
    *["dot", "vdot", "inner", "outer", "tensordot", "einsum", "kron", "cross", "matrix_power"],
    *["convolve", "correlate", "diff", "polyval", "vander", "where", "select", "clip"],
}
_TAKING_A_FUNCTION = {"map", "reduce", "apply_along_axis"}
_FLOAT_UFUNCS = {  # such as np.exp; leaving them alone saves time in loops
    f for f in vars(np).values() if isinstance(f, np.ufunc) and "i" not in "".join(f.types)
}


def rewritten(statement: ast.stmt) -> ast.stmt:
    """Return a copy of the statement that computes in 64 bits. It needs the names in `HELPERS`."""
    copy: ast.stmt = _Rewriter().visit(deepcopy(statement))
    return ast.fix_missing_locations(copy)


class _Rewriter(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        if name in _TAKING_A_FUNCTION and node.args and type(node.args[0]) is not ast.Starred:
            node.args[0] = _call("_function_", node.args[0])
        node.func = _call("_function_", node.func)
        return _call("_wide_", node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift):
            node.left = _call("_shifted_", node.left)
        return node if isinstance(node.op, ast.Div) else _call("_wide_", node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        """After `count = 0`, the statement `count += x > 0` makes a new array of integers."""
        self.generic_visit(node)
        if not isinstance(node.target, ast.Name):
            return node
        value = ast.copy_location(ast.Name(node.target.id, ast.Load()), node)
        widen = ast.copy_location(ast.Assign([node.target], _call("_wide_", value)), node)
        return ast.copy_location(ast.If(ast.Constant(True), [node, widen], []), node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if getattr(node.left, "attr", "") == "dtype":  # as in `x.dtype == int`
            node.comparators = [_call("_dtype_", each) for each in node.comparators]
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        makes_array = getattr(node.value, "attr", "") in ("r_", "c_", "mgrid", "ogrid")
        return _call("_each_wide_", node) if makes_array else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        if node.attr in ("int_", "intp"):
            node.attr = "int64"
        return node

    def visit_MatchValue(self, node: ast.MatchValue) -> ast.pattern:
        return node  # a pattern such as `1 + 2j` cannot hold a call


def _call(helper: str, argument: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(helper, ast.Load()), [argument], []), argument)


def _wide(value: Any) -> Any:
    if isinstance(value, _NUMPY_VALUES) and value.dtype == _INT32:
        return value.astype(np.int64)
    return value


def _each_wide(result: Any) -> Any:
    return tuple(map(_wide, result)) if type(result) is tuple else _wide(result)


def _shifted(value: Any) -> Any:
    return value.astype(np.int64) if _kind(value) == "b" else value


def _kind(value: Any) -> str:
    return value.dtype.kind if isinstance(value, _NUMPY_VALUES) else ""


def _function(f: Any) -> Any:
    """Return `f` itself, unless it is one of NumPy's functions or methods."""
    if not callable(f) or (isinstance(f, np.ufunc) and f in _FLOAT_UFUNCS):
        return f
    module = getattr(f, "__module__", None) or type(getattr(f, "__self__", f)).__module__
    return partial(_call_numpy, f) if module.partition(".")[0] == "numpy" else f


def _call_numpy(f: Callable[..., Any], /, *given: Any, **options: Any) -> Any:
    name, owner = getattr(f, "__name__", ""), getattr(f, "__self__", None)
    args = list(map(_dtype, given))
    options = {key: _dtype(value) for key, value in options.items()}
    if name in _ACCUMULATING and _kind(owner):
        f = getattr(_summand(owner), name)
    elif name in _ACCUMULATING and args:
        args[0] = _summand(args[0])
    elif name in _ARITHMETIC or isinstance(f, np.ufunc):
        args = _operands(args)
    try:
        result = f(*args, **options)
    except TypeError as error:
        # A few functions, such as `np.repeat` and `np.bincount`, refuse 64-bit counts and indices.
        if "dtype('int32')" not in str(error) and name != "ldexp":
            raise
        result = f(*map(_narrow, args), **{key: _narrow(value) for key, value in options.items()})
    return _each_wide(result)


def _dtype(value: Any) -> Any:
    return np.int64 if value is int or (isinstance(value, str) and value == "int") else value


def _summand(value: Any) -> Any:
    """NumPy adds and multiplies small integers in its default integer, which must be 64 bits."""
    (value,) = _operands([value])
    wide = {"i": np.int64, "u": np.uint64}.get(_kind(value))
    return value.astype(wide, copy=False) if wide else value


def _operands(values: list[Any]) -> list[Any]:
    """Convert Python's integers, wherever NumPy would give them its default type."""
    is_untyped = all(isinstance(value, int) or _kind(value) == "b" for value in values)
    python_types = (list, tuple, range, int) if is_untyped else (list, tuple, range)
    return [
        _wide(np.asarray(v)) if isinstance(v, python_types) and _holds_only_integers(v) else v
        for v in values
    ]


def _holds_only_integers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_holds_only_integers, value))
    return isinstance(value, int | range)


def _narrow(value: Any) -> Any:
    fits = _kind(value) == "i" and np.array_equal(value, value.astype(np.int32))
    return value.astype(np.int32) if fits else value


HELPERS = {f"{f.__name__}_": f for f in (_wide, _each_wide, _shifted, _function, _dtype)}
