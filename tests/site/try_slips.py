"""Run the slips of each exercise whose number is read from the input, and print their verdicts.

This is a process of its own, because a slip may loop for ever or ask for all the memory.
"""

import ast
import contextlib
import functools
import io
import json
import random
import resource
import signal
import sys
import time
import warnings

import numpy as np
from answers import exercises, without_demonstration
from mlmc_site.browser.dependencies import needed, statements
from slips import slips

import mlmc_lab as ml

MEMORY = 2 * 2**30  # bytes


class Stopped(BaseException):
    """Not an `Exception`, so that `ml.check` does not catch it."""


def stop(*_):
    raise Stopped


def run(earlier, code, seconds):
    """Return what the check says, and the names that the code has defined."""
    output, names = io.StringIO(), {}
    try:
        signal.setitimer(signal.ITIMER_PROF, seconds)  # of processor time
        with contextlib.redirect_stdout(output):
            for statement in earlier:
                exec(statement.code, names)
            exec(code, names)
    except (Stopped, MemoryError):
        return "stopped", names
    except Exception as error:
        return f"error: {error!r}", names
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return " ".join(output.getvalue().rpartition("Exercise ")[2].split()[1:]), names


def answer_alone(solution):
    """Leave out the demonstration, and also the part of it that shares a loop with the answer."""
    # Without the import, a call such as `ml.table(...)` would seem to change `ml`.
    code = without_demonstration(solution)
    answer = statements(code, "<solution>")
    for k, loop in enumerate(each.node for each in answer):
        if isinstance(loop, ast.For):
            body = statements(ast.unparse(loop.body), "<loop>")
            loop.body = [each.node for each in needed(body, answer[k + 1 :])] or loop.body
    return "\n".join(ast.unparse(each.node) for each in answer)


def hands_in_the_same(model, model_names, slip, slip_names):
    """Whether the slip changes no function of the answer, and none of its numbers or letters."""
    before, after = statements(model, "<model>"), statements(slip, "<slip>")
    for parts in zip(before[-1].node.value.args, after[-1].node.value.args, strict=True):
        old, new = map(ast.unparse, parts)
        if code_behind(old, before) != code_behind(new, after):
            a, b = eval(old, model_names), eval(new, slip_names)
            is_numeric = isinstance(a, float | np.ndarray)
            if not (np.allclose(a, b, 1e-9, 0) if is_numeric else isinstance(a, str) and a == b):
                return False
    return True


def code_behind(part, answer):
    used = needed(answer[:-1], statements(part, "<part>"))
    return [part, *(ast.unparse(each.node) for each in used)]


def verdicts(chapter, solution, wanted, others):
    """Try the slips whose changes are `wanted`, and some `others` (all of them, if it is None)."""
    model = answer_alone(solution)
    cells = [each for source in chapter for each in statements(source, "<chapter>")]
    earlier, start = needed(cells, statements(model, "<model>")), time.process_time()
    verdict, names = run(earlier, model, seconds=0)  # with no limit
    seconds = 3 + 2 * (time.process_time() - start)
    found, tried = slips(model, names) if verdict == "correct." else [], []
    drawn = random.Random(1).sample(found, len(found))[:others]
    for slip in (each for each in found if each.change in wanted or each in drawn):
        said, slip_names = run(earlier, slip.code, seconds)
        if not (said == "correct." and hands_in_the_same(model, names, slip.code, slip_names)):
            tried.append({"kind": slip.kind, "change": slip.change, "verdict": said})
        slip_names.clear()  # frees its arrays now, so that the next slip has the same memory
    return {"model": verdict, "slips": tried}


if __name__ == "__main__":
    sys.modules["numba"] = None  # compiling each slip would take longer than running it
    ml.mlmc = functools.cache(ml.mlmc)  # most slips leave most runs as they were
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, stop)
    warnings.simplefilter("ignore")
    answers = {number: (chapter, solution) for number, chapter, _, solution in exercises()}
    for line in sys.stdin:
        number, wanted, others = json.loads(line)
        print(json.dumps(verdicts(*answers[number], wanted, others)), flush=True)
