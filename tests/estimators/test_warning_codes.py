"""Every warning has a code that a program can test, and the reference lists them all."""

import ast
import json
import pickle
import re
from pathlib import Path

import pytest

import mlmc_lab as ml
from mlmc_lab.estimators.run import saving

API = Path(__file__).parents[2] / "book" / "api.md"


def two_faults(level, n, rng):
    """Its sum does not telescope, and its means fall too slowly for three levels."""
    z = rng.standard_normal(n)
    return z + 0.9**level, z + 0.9 ** (level - 1) + 0.5 * (level == 1)


@pytest.fixture
def faulty():
    with pytest.warns(ml.MLMCWarning) as caught:
        result = ml.mlmc(two_faults, 0.02, seed=1, max_level=2)
    return result, [each.message for each in caught]


def test_the_reference_lists_exactly_the_codes_in_the_package():
    table = API.read_text("utf-8").partition("| Code | Meaning |")[2].partition("\n\n")[0]
    in_package = {
        ast.literal_eval(node.args[0])
        for path in Path(ml.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Finding"
    }
    assert set(re.findall(r"(?m)^\| `([\w-]+)` \|", table)) == in_package - {""} | {"unknown"}


def test_a_result_has_the_code_of_each_warning_that_it_issued(faulty):
    result, issued = faulty
    assert result.warning_codes == [w.code for w in issued] == ["not-telescoping", "max-level"]
    assert result.warnings == list(map(str, issued))
    assert "Raise max_level" in issued[1].finding.remedy
    assert "Raise max_level" not in issued[1].finding.message


def test_a_report_has_the_code_of_each_warning_that_it_issued():
    with pytest.warns(ml.MLMCWarning) as caught:
        report = ml.convergence_test(two_faults, 3, 2000, seed=1)
    assert report.warning_codes == [each.message.code for each in caught]
    assert report.warnings == [str(each.message) for each in caught]
    assert report.warning_codes[0] == "not-telescoping"


def test_a_warning_that_comes_before_a_long_run_is_kept_with_its_code(monkeypatch):
    monkeypatch.setattr("mlmc_lab.estimators.run.findings._LONG_RUN_SAMPLES", 1)
    with pytest.warns(ml.MLMCWarning) as caught:
        result = ml.mlmc(two_faults, 0.02, seed=1, max_level=2)
    assert result.warning_codes == [each.message.code for each in caught]
    assert result.warnings == [str(each.message) for each in caught]
    assert result.warning_codes[0] == "wasted-work"


def test_a_pickled_warning_keeps_its_code(faulty):
    for warning in faulty[1]:
        copy = pickle.loads(pickle.dumps(warning))
        assert (copy.code, str(copy)) == (warning.code, str(warning))


def test_the_codes_are_saved_and_those_of_an_older_file_are_unknown(faulty, tmp_path):
    result, path = faulty[0], tmp_path / "run.json"
    result.save(path)
    assert ml.load(path).warning_codes == result.warning_codes

    file = json.loads(path.read_text())
    del file["result"]["warning_codes"]
    file["sha256"] = saving._checksum({key: file[key] for key in ("result", "sampler", "run")})
    path.write_text(json.dumps(file))
    assert ml.load(path).warnings == result.warnings
    assert ml.load(path).warning_codes == ["unknown", "unknown"]
