import inspect
import re
from pathlib import Path

import pytest

from sqda.solvers.statement import state_objective

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (code := "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(EXAMPLES[page], {})
    assert capsys.readouterr().out


def test_the_readme_shows_the_statement_that_runs():
    assert inspect.getsource(state_objective) in (ROOT / "README.md").read_text("utf-8")
