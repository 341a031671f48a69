import json

import pytest
from typer.testing import CliRunner

from classcharge.cli.plan import app
from classcharge.errors import InputError
from tests.support.docs import example
from tests.support.programs import classcharge

TEXT = example("model.md", "json")
PROBLEM = json.loads(TEXT)


@pytest.fixture
def plan(tmp_path):
    def run(content, *options):
        (tmp_path / "p.json").write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(app, [str(tmp_path / "p.json"), *options], catch_exceptions=False).stdout

    return run


@pytest.mark.parametrize("solver", ["highs", "cvxpy"])
def test_the_example_in_the_docs_gives_what_they_say(plan, solver):
    """Two cars take the 22 kW that grid and PV have, since the battery is worth more in the dear second hour."""
    found, shown = json.loads(plan(TEXT, "--solver", solver, "--json")), json.loads(example("model.md", "json", 1))
    assert found == {key: pytest.approx(value, abs=1e-6) for key, value in shown.items()}


def test_the_action_is_shown_in_words(plan):
    assert "Charge     2 of class 1\nGrid       18.00 kW\n" in plan(TEXT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows_reads_the_same(plan, encoding):
    assert plan(TEXT.replace("\n", "\r\n").encode(encoding)) == plan(TEXT)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"gamma": -1}, "gamma: must be greater than or equal to 0"),
        ({"gamma": True}, "gamma: must be a number"),
        ({"gama": 1}, "gama: unknown key; did you mean gamma"),
        ({"vehicles": [0, 1.5, 0]}, r"vehicles\[2\]: must be a whole number"),
        ({"vehicles": [0, 1]}, "vehicles has 2 entries, but beta has 3 classes"),
        ({"pv_kw": [0]}, "pv_kw has 1 entries, but price_per_kwh has 3 steps"),
        ({"pv_kw": [0, float("nan"), 0]}, r"pv_kw\[2\]: must be a finite number"),
        ({"arrivals": [[0, 0, 0], [0], [0, 0, 0]]}, r"arrivals\[2\] has 1 entries"),
        ({"departure_probability": [[0, 0, 2]] * 3}, "less than or equal to 1"),
        ({"battery_kwh": 999}, "battery_kwh is above battery_capacity_kwh"),
        ({"price_per_kwh": []}, "price_per_kwh is empty"),
        ({"price_per_kwh": [0] * 40_000}, "above the limit of 100,000"),
        (" \n", "the file is empty"),
        ("[]", "must hold one JSON object"),
        ('{"gamma": 1, "gamma": 2}', "'gamma' is given twice"),
        ('{"beta": [1,]}', "line 1: not valid JSON: there is a comma after the last entry"),
        ('{\n// why\n"gamma": 1}', "line 2: not valid JSON: JSON has no comments"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(plan, content, cause):
    with pytest.raises(InputError, match=f"p.json.*{cause}"):
        plan(content if isinstance(content, str) else json.dumps(PROBLEM | content))


def test_a_missing_file_exits_with_2_and_one_line(tmp_path):
    result = classcharge("plan", tmp_path / "none.json")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "none.json: cannot be read" in result.stderr
