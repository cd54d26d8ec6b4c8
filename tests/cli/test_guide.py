"""The walk-through's commands run, and print what it shows."""

import re
import shlex
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "walkthrough.md").read_text("utf-8")
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")


def words(text):
    return NUMBER.sub("#", text).replace("─", "").split()


def test_the_walkthrough_shows_what_the_commands_print(sqda, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "100")
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], {})
    capsys.readouterr()
    examples = re.findall(r"```console\n\$ sqda (.*?)\n(.*?)```", PAGE, re.S)
    assert len(examples) == 3
    for command, shown in examples:
        status, printed, _ = sqda(*shlex.split(command))
        assert (status, words(printed)) == (0, words(shown))
        numbers = [list(map(float, NUMBER.findall(text))) for text in (printed, shown)]
        assert numbers[0] == pytest.approx(numbers[1], rel=0.02, abs=0.002)
