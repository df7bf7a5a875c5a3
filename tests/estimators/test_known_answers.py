"""Generated problems at default settings: none is silently wrong, and nearly all are answered."""

from collections import Counter

import known_answers
import numpy as np


def test_no_generated_problem_is_silently_wrong(pytestconfig):
    verdicts = list(map(known_answers.judge, range(count := pytestconfig.getoption("problems"))))
    outcomes = Counter(verdict.outcome for verdict in verdicts)
    errors = np.array([v.error for v in verdicts if v.outcome in ("right", "wrong")])
    rms = np.sqrt(np.mean(errors**2))
    print(
        f"{dict(outcomes)}; errors over eps: {rms:.2f} in the mean, {abs(errors).max():.1f} at most"
    )
    assert [verdict[:4] for verdict in verdicts if verdict.outcome == "wrong"] == []
    assert outcomes["right"] >= 0.9 * count
    assert rms < 1 + 3 / np.sqrt(2 * len(errors))
