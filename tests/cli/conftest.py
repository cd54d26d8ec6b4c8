import sys

import pytest

from sqda.cli import main


@pytest.fixture
def sqda(monkeypatch, capsys, tmp_path):
    """Run the command in a scratch folder; return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sqda", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
