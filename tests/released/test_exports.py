"""Exports and JSON keep the names, the order of columns and the meaning that release 66195e2 gave.

A later release may add names, and puts a table's new columns last. test_programs.py holds the keys
of `verify`, `compare` and `paper`.
"""

import contextlib
import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PROGRAM = runpy.run_path(HERE / "v3_exports.py")
RELEASED = json.loads((HERE / "v3-exports.json").read_text())
# Two fits certified to 10⁻⁶ may differ by a few times its square root.
WITHIN = 3e-3
# These count rows or subsamples, and one near a tie may fall either way.
COUNTED = {"stability": 0.05, "cv_error": 0.01, "training_error": 0.01, "naive_bayes_error": 0.01}
# The released sizes were shrunk, which misled. test_scientific.py holds them to a closed form.
CORRECTED = ("matrix ebic", "matrix default")


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """Run each case once."""
    with (
        contextlib.chdir(tmp_path_factory.mktemp("exports")),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr("sqda.paper.demo.N_SPLITS", 1)  # only its keys are compared
        PROGRAM["write_inputs"]()
        return {name: case() for name, case in (PROGRAM["GIVEN"] | PROGRAM["CHOSEN"]).items()}


def names_in(value, path=""):
    """Yield the path of every key. Which edges there are is a value, and no name."""
    if isinstance(value, list):
        for item in value:
            yield from names_in(item, path)
    elif isinstance(value, dict) and path == "/graphml/edges":
        yield from names_in(list(value.values()), path + "/*")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from names_in(item, f"{path}/{key}")


def in_order(rows):
    """Sort a table's rows by what they describe, since a near tie may swap two."""
    labels = ("source", "target", "feature", "term")
    return sorted(rows, key=lambda row: [row.get(label, "") for label in labels])


def assert_same(found, released, path):
    if isinstance(released, dict):
        if path.endswith(("/graphml/nodes", "/graphml/edges")):
            assert found.keys() == released.keys(), path
        for key in released.keys() - {"columns"}:
            assert_same(found[key], released[key], f"{path}/{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), path
        if released and isinstance(released[0], dict):
            found, released = in_order(found), in_order(released)
        for number, pair in enumerate(zip(found, released, strict=True)):
            assert_same(*pair, f"{path}/{number}")
    elif isinstance(released, float):
        slack = COUNTED.get(path.rpartition("/")[2], WITHIN)
        assert found == pytest.approx(released, rel=WITHIN, abs=slack, nan_ok=True), path
    else:
        assert found == released, path


@pytest.mark.parametrize("case", RELEASED)
def test_no_name_is_lost(case, today):
    assert set(names_in(RELEASED[case])) - set(names_in(today[case])) == set()


@pytest.mark.parametrize("case", [name for name in RELEASED if "csv" in RELEASED[name]])
def test_columns_keep_their_places(case, today):
    released = RELEASED[case]["csv"]["columns"]
    assert today[case]["csv"]["columns"][: len(released)] == released


@pytest.mark.parametrize("case", [name for name in PROGRAM["GIVEN"] if name not in CORRECTED])
def test_values_keep_their_meaning(case, today):
    assert_same(today[case], RELEASED[case], case)
