import re
from pathlib import Path

import pytest
from sklearn.datasets import load_iris

GUIDE = Path(__file__).parents[2] / "docs" / "command-line.md"


@pytest.mark.filterwarnings("ignore::sqda.classifiers.GridEdgeWarning")
def test_the_guides_commands_run(sqda):
    table = load_iris(as_frame=True).frame.rename(columns={"target": "kind"})
    table[::2].to_csv("train.csv", index=False)
    table[1::2].to_csv("new.csv", index=False)
    commands = re.search(r"```console\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)[1]
    assert [sqda(*line.split()[1:])[0] for line in commands.splitlines()] == [0, 0, 0, 0]
    assert len(Path("predictions.csv").read_text().splitlines()) == 76
