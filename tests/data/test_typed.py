"""Numbers that skip the detour through text must be those that reading cell by cell gives."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

from sqda.data import ReadOptions, read_training
from sqda.data.reading import cells

ODD = [
    *["", " ", "NA", "?", "nan", "None", "inf", "-Infinity", "True", "x", "1_0", "0x10", "1e", "-"],
    *["1e999", "1e-999", "1e 5", "+.5", "7.", " 2 ", "1 2", "1.234", "1,5", "9" * 25, "１", "1d5"],
    *[
        '"3"',
        '"a"b',
        '"',
        '"a,b"',
        '"a\nb"',
        '""',
        ' "q"',
        "\0",
        "\n",
        "\n\n",
        ",",
        ";",
        "#",
        "\x1a",
    ],
]


def outcome(path, target="kind", **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            table = read_training(path, target, options=ReadOptions(**options))
        except ValueError as error:
            return str(error)
    return vars(table) | {"X": table.X.to_dict("list")}


@pytest.fixture
def both_ways(monkeypatch):
    """Read a file both ways, compare, and tell whether its numbers came typed."""
    typed_batches = cells._typed_batches

    def compare(*arguments, **options):
        answers = []
        monkeypatch.setattr(
            cells, "_typed_batches", lambda *a: answers.append(typed_batches(*a)) or answers[-1]
        )
        fast = outcome(*arguments, **options)
        monkeypatch.setattr(cells, "_typed_batches", lambda *_: None)
        np.testing.assert_equal(fast, outcome(*arguments, **options), arguments[0].read_bytes())
        return any(answer is not None for answer in answers)

    return compare


@pytest.mark.parametrize("seed", range(4))
def test_delimited_text(seed, both_ways, tmp_path, monkeypatch):
    monkeypatch.setattr("sqda.data.reading.text._CHUNK_CHARACTERS", 40 if seed % 2 else 10_000)
    rng, n_typed = random.Random(seed), 0
    for _ in range(120):
        number = rng.choice([lambda: repr(rng.gauss() * 10 ** rng.randint(-9, 9)), lambda: "12"])
        rows = [["a", "kind", "b"]] + [[number(), rng.choice("xy"), number()] for _ in range(6)]
        for _ in range(rng.randint(0, 2)):
            rng.choice(rows[1:])[rng.randrange(3)] = rng.choice(ODD)
        sep, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
        above, below = rng.choice(["", "", "Title\n", "Title\n\n"]), rng.choice(["", end])
        text = above + end.join(map(sep.join, rows)) + below
        (tmp_path / "t").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        n_typed += both_ways(tmp_path / "t", missing=rng.choice(["error", "drop", "median"]))
    assert 20 < n_typed < 100


def test_parquet(both_ways, tmp_path):
    frame = pd.DataFrame(
        {
            "a": [0.1 + 0.2, np.nan, 1e-300],
            "b": pd.array([2**60 + 1, 1, None], "Int64"),
            "c": ["1.5", "NA", "2"],
            "port": [1, 2, 2],
            "kind": [1.0, 2.5, 1.0],
        }
    )
    frame.to_parquet(tmp_path / "t")
    assert both_ways(tmp_path / "t", missing="median", encode=("port",))
    frame.reindex([0, 7, 1, 2]).to_parquet(tmp_path / "t", index=False)
    assert not both_ways(tmp_path / "t", missing="median")


@pytest.mark.parametrize(
    ("target", "options"), [("1", {"encode": ("f2",)}), (None, {}), ("f2", {})]
)
def test_libsvm(target, options, both_ways, tmp_path):
    X = np.array([[0.1 + 0.2, 1, 0], [0, 0, -1e-9], [0, 1, 0]])
    dump_svmlight_file(X, [1, -1, 1], str(tmp_path / "t"), zero_based=False)
    assert both_ways(tmp_path / "t", target, **options)
