"""Applies a function that a user wrote for one path to many paths, without changing its values.

Read `path_function.py` first. It chooses the fastest of three ways to apply a function: on
operands, on arrays of paths, or in a loop. `plain_function.py` defines the correct values, by
calling the function for one path, and `check_points.py` compares a faster way with those values.

An *operand* (`operands.py`) is an object that is passed in place of a number, and that intercepts
the arithmetic done on it. `operand_function.py` calls a function on operands, and `branches.py`
makes Python's `if`, `max` and `math` work on them. There are operands for derivatives (`dual.py`),
for long states (`stacks.py`), for noticing edits (`fingerprint.py`) and for compiling
(`../compiled/tracer.py`).

`guarded_arrays.py` and `inspection.py` find mistakes that would silently give a wrong answer.
`sampler.py` is the base class of the samplers that call a user's functions.
"""
