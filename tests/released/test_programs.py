"""What was written against a release still runs, and gives the answers that it gave."""

import json
import re
import runpy
from pathlib import Path

import joblib
import numpy as np
import pytest

from sqda import load, save
from sqda.explain import interactions

HERE = Path(__file__).parent
ANSWERS = {
    (version, part): answers
    for version in ("v1", "v2", "v3")
    for part, answers in json.loads((HERE / f"{version}-answers.json").read_text()).items()
}
EXAMPLES = dict(
    re.findall(
        r"## (\S+)\n\n```python\n(.*?)```", (HERE / "v1-examples.md").read_text("utf-8"), re.S
    )
)
NAMES = json.loads((HERE / "v3-names.json").read_text())
STORED = HERE / "v3-models"
# One held-out row is so near a tie that a fold's gap of 10⁻⁴ decides its class. The release
# recorded it as wrong, and gets it right at any smaller `cv_tol`.
ONE_ROW = {("v2", "classifying", "tuned"): 0.006, ("v2", "classifying", "confusion"): 1}
# The release held out rows by position to choose EM's prior, so these depended on the rows' order.
BY_POSITION = {("v3", "graphing", "incomplete"): 0.02, ("v3", "graphing", "distances"): 0.002}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("version", "part"), ANSWERS)
def test_the_program(version, part):
    answers = runpy.run_path(HERE / f"{version}_program.py")[part]()
    assert answers.keys() == ANSWERS[version, part].keys()
    # Two fits certified to 10⁻⁶ may differ by its square root.
    within = 1e-3 if part in ("classifying", "explaining", "commanding") else 1e-5
    for name, expected in ANSWERS[version, part].items():
        actual = np.asarray(answers[name], float)
        slack = (ONE_ROW | BY_POSITION).get((version, part, name), within)
        np.testing.assert_allclose(actual, expected, rtol=within, atol=slack, err_msg=name)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_manuals_examples(page, capsys):
    exec(EXAMPLES[page], {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("part", NAMES)
def test_exports_and_json_keep_their_names(part):
    """A later release may add names. It puts a table's new columns last."""
    found = runpy.run_path(HERE / "v3_program.py")[part]()
    for place, released in NAMES[part].items():
        assert set(released) <= set(found[place]), place
        if place.endswith("csv"):
            assert found[place][: len(released)] == released, place


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("way", ["saved", "dumped"])
@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("*.sqda")))
def test_every_estimator_of_version_3_opens_whole(name, way):
    answer_of = runpy.run_path(HERE / "v3_program.py")["answer_of"]
    answers, dumped = np.load(STORED / "answers.npz"), joblib.load(STORED / "dumped.joblib")[name]
    model = dumped if way == "dumped" else load(STORED / f"{name}.sqda")
    save(model, "again")
    for each in (model, load("again")):
        np.testing.assert_allclose(answer_of(each), answers[name], atol=1e-9)
        strengths = interactions(each)["strength"]
        np.testing.assert_allclose(strengths, answers[f"{name} strengths"], atol=1e-9)
        assert vars(each).keys() == vars(dumped).keys()
