"""Model files that are damaged or ask for too much, and disks that fail."""

import errno
import io
import json
import random
import stat
import tracemalloc
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.lib import format as npy

from sqda import SQDA, load, save
from sqda.explain import export_graph
from sqda.output.files import atomic_path, write_text

RNG = np.random.default_rng(0)
# Its largest array is longer than what zipfile reads ahead, so reading a part checks nothing.
X, y = RNG.normal(size=(200, 30)) + RNG.normal(size=(200, 1)), np.arange(200) % 2
REFUSED = "is not a sqda model file, or is damaged|is damaged or too large"


@pytest.fixture(scope="module")
def model():
    return SQDA(0.01).fit(X, y)


@pytest.fixture
def path(model, tmp_path):
    save(model, tmp_path / "m")
    return tmp_path / "m"


def members(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def rewrite(path, contents, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as file:
        for name, content in contents.items():
            file.writestr(name, content)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED])
def test_any_flipped_bit_or_truncation_is_refused_or_harmless(method, model, path):
    rewrite(path, members(path), method)
    whole, expected, rng = path.read_bytes(), model.predict_proba(X), random.Random(0)
    with zipfile.ZipFile(path) as file:
        starts = [member.header_offset for member in file.infolist()] + [file.start_dir]
    near = [min(rng.choice(starts) + rng.randrange(400), len(whole) - 1) for _ in range(700)]
    damaged = [whole[: rng.randrange(len(whole))] for _ in range(50)]
    for at in near + rng.sample(range(len(whole)), 100):
        damaged.append(whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :])
    refusals = []
    for content in damaged:
        path.write_bytes(content)
        try:
            loaded = load(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_array_equal(loaded.predict_proba(X), expected)
    assert len(refusals) > len(damaged) / 2
    assert pd.Series(refusals).str.contains(REFUSED).all()


def header(shape):
    stream = io.BytesIO()
    npy.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def with_fitted(contents, **fitted):
    document = json.loads(contents["model.json"])
    document["model"]["fitted"] |= fitted
    return contents | {"model.json": json.dumps(document)}


GREEDY = {
    "an array without its bytes": lambda c: c | {"0.npy": header((10**5, 10**4))},
    "an empty array of many rows": lambda c: c | {"0.npy": header((10**10, 0))},
    "many columns": lambda c: with_fitted(c, n_features_in_=3 * 10**8),
    "one array many times": lambda c: with_fitted(c, a_=[{"type": "array", "file": "0.npy"}] * 9),
    "long JSON": lambda c: c | {"model.json": b"[" + b"[]," * 4_000_000 + b"[]]"},
}


@pytest.mark.parametrize("how", GREEDY)
def test_a_small_file_cannot_take_much_memory(how, path):
    rewrite(path, GREEDY[how](members(path)))
    tracemalloc.start()
    with pytest.raises(ValueError, match=REFUSED):
        load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_the_limit_can_be_raised_and_never_refuses_what_save_writes(model, path, monkeypatch):
    monkeypatch.setattr("sqda.model_files.archive._ALWAYS_ALLOWED", 1000)
    padded = load(path)
    padded.zeros_ = np.zeros(10**6)
    save(padded, path)
    assert len(load(path).zeros_) == 10**6
    rewrite(path, members(path))
    with pytest.raises(ValueError, match=r"would take 8\.\d MB.*SQDA_MAX_MEMORY"):
        load(path)
    monkeypatch.setenv("SQDA_MAX_MEMORY", "10MB")
    np.testing.assert_array_equal(load(path).predict(X), model.predict(X))


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_replaced_file_keeps_its_mode(mode, model, path):
    path.chmod(mode)
    save(model, path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    with atomic_path(path) as scratch:
        assert scratch.stat().st_mode & 0o077 == mode & 0o077


def test_a_full_disk_is_named_and_the_old_file_stays(path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match=r"Cannot write .*m: No space left on device\. Free some"):
        write_text("new", path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def test_graphml_holds_any_name(tmp_path):
    table = pd.DataFrame(X[:, :3], columns=["a\ufffe", "b\uffff", "c\x01"])
    export_graph(SQDA(0.1).fit(table, np.array(["p\ufffe", "q"])[y]), tmp_path / "g.graphml")
    graph = nx.read_graphml(tmp_path / "g.graphml")
    labels = set(dict(graph.nodes(data="label")).values())
    assert labels == {r"a\ufffe", r"b\uffff", r"c\x01"}
    assert len(graph.edges) == 3


def test_graphml_has_valid_and_distinct_ids(tmp_path):
    names = ["a b", "a_b", "a/b", "größe"]
    model = SQDA(0.01).fit(pd.DataFrame(X[:, :4], columns=names), np.array(["p q", "p/q"])[y])
    export_graph(model, tmp_path / "g.graphml")
    graph = nx.read_graphml(tmp_path / "g.graphml")
    ids = ["a_b_2", "a_b", "a_b_3", "größe"]
    assert dict(graph.nodes(data="label")) == dict(zip(ids, names, strict=True))
    assert set(graph["a_b"]["größe"]) == {"strength", "class_p_q", "class_p_q_2"}
