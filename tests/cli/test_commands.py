import json
import subprocess
import sys
from importlib import metadata

import pytest
from sklearn.datasets import load_iris


def test_demo(sqda, tmp_path):
    status, out, _ = sqda("demo", "--json")
    result = json.loads(out)
    assert status == 0
    methods = {row["method"]: row for row in result["methods"]}
    assert list(methods) == ["SQDA", "DRDA", "QDA", "naive Bayes", "AutoSQDA"]
    assert methods["SQDA"]["gap"] <= 1e-6 >= methods["AutoSQDA"]["gap"]
    assert methods["AutoSQDA"]["edges"] < methods["SQDA"]["edges"] / 2
    assert methods["AutoSQDA"]["test error"] < methods["naive Bayes"]["test error"]
    assert all((tmp_path / name).stat().st_size for name in result["files"])


@pytest.mark.parametrize("model", ["auto", "sqda", "drda", "community"])
def test_fit(model, sqda):
    table = load_iris(as_frame=True).frame.set_axis(["[bold]a", "b", "c", "d", "kind"], axis=1)
    table["kind"] = table["kind"].map({0: "01", 1: "1.0", 2: "NA"})
    table.assign(site=table.index % 7, note="text")[::2].to_csv("train.csv.gz", index=False)
    table.iloc[1::2, ::-1].to_csv("test.csv", index=False)
    command = "fit train.csv.gz --target kind --test test.csv --groups site --drop note --jobs 1"
    status, out, _ = sqda(*command.split(), "--model", model, "--json")
    result = json.loads(out)
    assert (status, result["classes"]) == (0, ["01", "1.0", "NA"])
    assert result["test_error"] < 0.1
    assert "[bold]a" in sqda(*command.split(), "--model", model)[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no rows"),
        (b"a,kinds\n1,x\n", "Did you mean 'kinds'?"),
        (b"a,a,kind\n1,2,x\n", "two columns named 'a'"),
        (b"a,kind\n1,x\n2\n", "line 3, which starts '2', has 1 cell"),
        (b"a,kind\n1,x\n\ninf,y\n", "line 4, column 'a': the value is infinite"),
        (b"a,kind\n1,x\n2,\n", "line 3, column 'kind' is empty"),
        (b"\x89PNG\0\0\0\0\0", "Export it again"),
        (b"a,kind\n1,x\n2,x\n", "only one class"),
    ],
)
def test_bad_files_get_a_sentence(content, message, sqda, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    status, out, err = sqda("fit", "t.csv", "--target", "kind")
    assert (status, out) == (2, "")
    assert message in err


def test_version(sqda):
    assert sqda("--version") == (0, f"sqda {metadata.version('sqda')}\n", "")


def test_help_waits_for_nothing_heavy():
    code = "import sys, sqda.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("command", [[], ["graph"], ["paper"]])
def test_help_shows_no_value_after_a_switch(sqda, command):
    status, out, _ = sqda(*command, "--help")
    assert status == 0
    assert "--help" in out
    assert "bool" not in out.lower()
