"""A pass of the tracer, as a loop over the lanes.

Its instructions go straight to LLVM. Written as Python, they would take Numba several times as long
to compile, and all for the sake of finding that every value is a float.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import float64, int64, void
from numba.core.cgutils import for_range
from numba.extending import intrinsic

from mlmc_lab.sde.compiled import elementary, special
from mlmc_lab.sde.compiled.generator import LANES


def _truth(comparison: str) -> Callable[..., Any]:
    return lambda ir, a, b: ir.select(ir.fcmp_ordered(comparison, a, b), a.type(1), a.type(0))


def _further(comparison: str) -> Callable[..., Any]:
    """Like NumPy's maximum and minimum, it keeps a NaN."""
    return lambda ir, a, b: ir.select(
        ir.or_(ir.fcmp_ordered(comparison, b, a), ir.fcmp_unordered("!=", b, b)), b, a
    )


#: A zero in one of these is part of the formula, not a parameter.
CHOICES: dict[str, Callable[..., Any]] = {
    "maximum": _further(">"),
    "minimum": _further("<"),
    "less": _truth("<"),
    "less_equal": _truth("<="),
    "equal": _truth("=="),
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
    **{f: getattr(elementary, f) for f in ["exp", "log", "power", "instant"]},
    **{f: getattr(special, f) for f in ["tanh", "erfc", "ndtr"]},
    "absolute": abs,
    "sqrt": math.sqrt,
    # These are calls to a library, one lane at a time.
    **{f: getattr(math, f) for f in ["sin", "cos", "sinh", "cosh", "expm1", "log1p"]},
    "arctan": math.atan,
}
OPERATIONS = {*CHOICES, *_INSTRUCTIONS, *_FUNCTIONS}


def on_lanes(program: str) -> Any:
    """A function of the work array, the numbers, and the turn of the loop that it stands in.

    Each line is a name, an operation and its operands. Those are earlier names, 0, or c7 for the
    seventh number. `load`, `store` and `number` have a place, and how far it moves with each turn.
    """

    def generate(context: Any, ir: Any, signature: Any, args: Any) -> Any:
        work, numbers = (
            context.make_array(signature.args[k])(context, ir, args[k]).data for k in (0, 1)
        )
        turn, before, values = args[2], ir.block, {"0": context.get_constant(float64, 0)}

        def place(first: str, stride: str = "0") -> Any:
            return ir.add(turn.type(int(first)), ir.mul(turn, turn.type(int(stride))))

        def cell(*row: str) -> Any:
            return ir.gep(work, [ir.add(ir.mul(place(*row), turn.type(LANES)), lane.index)])

        def number(*where: str) -> Any:
            with ir.goto_block(before):  # once, for all the lanes
                return ir.load(ir.gep(numbers, [place(*where)]))

        def value(name: str) -> Any:
            return values[name] if name in values else number(name[1:])

        access: dict[str, Callable[..., Any]] = {
            "load": lambda *row: ir.load(cell(*row)),
            "store": lambda name, *row: ir.store(value(name), cell(*row)),
            "number": number,
            "turn": lambda: ir.sitofp(turn, values["0"].type),
        }
        with for_range(ir, turn.type(LANES)) as lane:
            for name, operation, *words in map(str.split, program.strip().splitlines()):
                if operation in access:
                    values[name] = access[operation](*words)
                else:
                    values[name] = _apply(context, ir, operation, list(map(value, words)))
        return context.get_dummy_value()

    return intrinsic(lambda _, work, numbers, turn: (void(work, numbers, int64), generate))


def _apply(context: Any, ir: Any, operation: str, operands: list[Any]) -> Any:
    if operation in CHOICES:
        return CHOICES[operation](ir, *operands)
    if operation in _INSTRUCTIONS:
        return getattr(ir, _INSTRUCTIONS[operation])(*operands)
    function = context.typing_context.resolve_value_type(_FUNCTIONS[operation])
    signature = function.get_call_type(context.typing_context, (float64,) * len(operands), {})
    return context.get_function(function, signature)(ir, operands)
