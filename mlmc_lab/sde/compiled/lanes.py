"""Translates a pass of the tracer into a loop over the lanes.

The instructions go straight to LLVM. If they were written as Python, Numba would take several times
as long to compile them, only to infer that every value is a float.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import float64, int64, void
from numba.core.cgutils import for_range
from numba.extending import intrinsic

from mlmc_lab.sde.compiled import elementary, special
from mlmc_lab.sde.compiled.generator import LANES


def _comparison(comparison: str) -> Callable[..., Any]:
    return lambda ir, a, b: ir.select(ir.fcmp_ordered(comparison, a, b), a.type(1), a.type(0))


def _max_or_min(comparison: str) -> Callable[..., Any]:
    """Like NumPy's maximum and minimum, it keeps a NaN."""
    return lambda ir, a, b: ir.select(
        ir.or_(ir.fcmp_ordered(comparison, b, a), ir.fcmp_unordered("!=", b, b)), b, a
    )


#: An integer 0 in these operations, as in max(x, 0), is compiled as a constant, not a parameter.
SELECTIONS: dict[str, Callable[..., Any]] = {
    "maximum": _max_or_min(">"),
    "minimum": _max_or_min("<"),
    "less": _comparison("<"),
    "less_equal": _comparison("<="),
    "equal": _comparison("=="),
    "where": lambda ir, c, a, b: ir.select(ir.fcmp_unordered("!=", c, c.type(0)), a, b),
}
_INSTRUCTIONS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negative": "fneg",
}
_FUNCTIONS = {
    **{f: getattr(elementary, f) for f in ["exp", "log", "power", "grid_time"]},
    **{f: getattr(special, f) for f in ["tanh", "erfc", "ndtr"]},
    "absolute": abs,
    "sqrt": math.sqrt,
    # These are calls to a library, one lane at a time.
    **{f: getattr(math, f) for f in ["sin", "cos", "sinh", "cosh", "expm1", "log1p"]},
    "arctan": math.atan,
}
OPERATIONS = {*SELECTIONS, *_INSTRUCTIONS, *_FUNCTIONS}


def compile_pass(program: str) -> Any:
    """Make a function of the work array, the numbers, and the iteration of the enclosing loop.

    Each line of `program` is a name, an operation and its operands. An operand is an earlier name,
    or 0, or a name such as c7 for `numbers[7]`. The operations `load`, `store` and `number` take an
    index `first` and an optional `stride`, and use the index `first + stride * iteration`.
    """

    def generate(context: Any, ir: Any, signature: Any, args: Any) -> Any:
        work, numbers = (
            context.make_array(signature.args[k])(context, ir, args[k]).data for k in (0, 1)
        )
        iteration, preheader, values = args[2], ir.block, {"0": context.get_constant(float64, 0)}

        def offset(first: str, stride: str = "0") -> Any:
            return ir.add(
                iteration.type(int(first)), ir.mul(iteration, iteration.type(int(stride)))
            )

        def cell(*row: str) -> Any:
            return ir.gep(work, [ir.add(ir.mul(offset(*row), iteration.type(LANES)), lane.index)])

        def number(*where: str) -> Any:
            with ir.goto_block(preheader):  # once, for all the lanes
                return ir.load(ir.gep(numbers, [offset(*where)]))

        def value(name: str) -> Any:
            return values[name] if name in values else number(name[1:])

        access: dict[str, Callable[..., Any]] = {
            "load": lambda *row: ir.load(cell(*row)),
            "store": lambda name, *row: ir.store(value(name), cell(*row)),
            "number": number,
            "iteration": lambda: ir.sitofp(iteration, values["0"].type),
        }
        with for_range(ir, iteration.type(LANES)) as lane:
            for name, operation, *words in map(str.split, program.strip().splitlines()):
                if operation in access:
                    values[name] = access[operation](*words)
                else:
                    values[name] = _apply(context, ir, operation, list(map(value, words)))
        return context.get_dummy_value()

    return intrinsic(lambda _, work, numbers, iteration: (void(work, numbers, int64), generate))


def _apply(context: Any, ir: Any, operation: str, operands: list[Any]) -> Any:
    if operation in SELECTIONS:
        return SELECTIONS[operation](ir, *operands)
    if operation in _INSTRUCTIONS:
        return getattr(ir, _INSTRUCTIONS[operation])(*operands)
    function = context.typing_context.resolve_value_type(_FUNCTIONS[operation])
    signature = function.get_call_type(context.typing_context, (float64,) * len(operands), {})
    return context.get_function(function, signature)(ir, operands)
