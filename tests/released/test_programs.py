"""What was written against a release still runs, and gives the answers that it gave."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
ANSWERS = {
    (version, part): answers
    for version in ("v1", "v2")
    for part, answers in json.loads((HERE / f"{version}-answers.json").read_text()).items()
}
EXAMPLES = dict(
    re.findall(
        r"## (\S+)\n\n```python\n(.*?)```", (HERE / "v1-examples.md").read_text("utf-8"), re.S
    )
)
# One held-out row is so near a tie that a fold's gap of 10⁻⁴ decides its class. The release
# recorded it as wrong, and gets it right at any smaller `cv_tol`.
ONE_ROW = {("v2", "classifying", "tuned"): 0.006, ("v2", "classifying", "confusion"): 1}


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
        slack = ONE_ROW.get((version, part, name), within)
        np.testing.assert_allclose(actual, expected, rtol=within, atol=slack, err_msg=name)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_manuals_examples(page, capsys):
    exec(EXAMPLES[page], {})
    assert capsys.readouterr().out
