import os
import subprocess
import sys
from pathlib import Path

import pytest

MODEL = Path(__file__).parent / "models" / "v1-sqda-cv.sqda"
PROGRAMS = {
    "python": "import pandas, sqda; sqda.load(sys.argv[1]).predict(pandas.read_csv('rows.csv'))",
    "command": "from sqda.cli import app\n"
    "app(['predict', sys.argv[1], 'rows.csv'], standalone_mode=False)",
}


@pytest.mark.parametrize("way", PROGRAMS)
def test_predicting_imports_nothing_heavy(way, tmp_path):
    names = [f"{part} {size} (cm)" for part in ("sepal", "petal") for size in ("length", "width")]
    (tmp_path / "rows.csv").write_text(",".join(names) + "\n5,3,1,0.2\n")
    program = f"import sys; {PROGRAMS[way]}; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program, MODEL], cwd=tmp_path).split()
    assert b"sklearn" in modules
    assert not {b"numba", b"cvxpy", b"matplotlib"} & set(modules)


def test_a_fit_says_that_it_needs_numbas_compiler():
    program = "import sqda; from sklearn.datasets import load_iris as load; "
    done = subprocess.run(
        [sys.executable, "-c", program + "sqda.AutoSQDA().fit(*load(return_X_y=True))"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stderr.endswith("Unset that variable.\n")
