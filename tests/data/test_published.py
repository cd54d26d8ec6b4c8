"""Tables in the shapes in which they are published."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest
from scipy.io import arff
from sklearn.datasets import dump_svmlight_file

from sqda.data import ReadOptions, read_for_model, read_training

ARFF = """% A comment, with a "quotation mark
@RELATION 'soil samples'

@attribute 'clay, %' numeric
@ATTRIBUTE "it's depth"\tREAL  % in cm
@attribute grade{1,2,3}
@attribute soil {'red loam', peat}
@attribute kind {'Iris setosa',b}
@data
% more
1.5,2,1,'red loam','Iris setosa'
?, 4 ,2,peat,b % a remark
{1 6, 2 3, 4 b}
"""


@pytest.fixture
def read(tmp_path):
    def call(content, target="kind", like=None, **options):
        path, settings = tmp_path / "t", ReadOptions(**options)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if like is None:
            return read_training(path, target, options=settings)
        given = {"fill_values": like.fill_values, "like": like.reading}
        return read_for_model(path, list(like.X), options=settings, **given)

    return call


def columns(table):
    return table.X.to_dict("list")


def test_arff(read):
    table = read(ARFF, missing="median")
    assert columns(table) == {
        "clay, %": [1.5, 0.75, 0],
        "it's depth": [2, 4, 6],
        "grade=2": [0, 1, 0],
        "grade=3": [0, 0, 1],
        "soil=peat": [0, 1, 0],
    }
    assert table.y.tolist() == ["Iris setosa", "b", "b"]
    assert columns(read(ARFF, like=table)) == columns(table)


def test_arff_agrees_with_scipy(read):
    text = "@relation r\n@attribute a real\n@attribute b integer\n@attribute kind {x,y}\n@data\n"
    text += "1e-3,2,x\n-.5,4,y\n"
    expected, table = arff.loadarff(io.StringIO(text))[0], read(text)
    assert columns(table) == {name: expected[name].tolist() for name in "ab"}


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_as_scikit_learn_writes_it(zero_based, read):
    X, stream = np.array([[0.5, 0, 0, 2], [0, 0, -1e-9, 0], [0, 0, 0, 0]]), io.BytesIO()
    dump_svmlight_file(X, [1, -1, 1], stream, zero_based=zero_based, comment="made here")
    table = read(stream.getvalue(), "1")
    assert (table.X.to_numpy().tolist(), table.y.tolist()) == (X.tolist(), ["1", "-1", "1"])


def test_libsvm_leaves_out_the_last_columns_of_new_rows(read):
    table = read("+1 3:0.5 7:2\n-1 1:1\n", "1")
    assert table.y.tolist() == ["+1", "-1"]
    assert read("0 2:4\n", like=table).X.to_numpy().tolist() == [[0, 4, 0, 0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1:2\n1 3:1 2:1\n", "line 2 is not LIBSVM"),
        ("1 1:2\n1 99999999999:1\n", "line 2 is not LIBSVM|which is the limit"),
        ("1 1:2\n1 9999999:1\n", "which is the limit"),
        (ARFF + "1,2\n", "line 14.*2 cells"),
        (ARFF + "{9 1}\n", "line 14 has '9 1'"),
        (ARFF.replace("@data", "@dta"), "line 9.*not a plain ARFF"),
        ("@relation r\n", "no column '1'"),
    ],
)
def test_damaged_arff_and_libsvm(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, "1", missing="median")


@pytest.mark.parametrize("title", ['"Spring" survey', '"Spring survey', '"Spring" survey, 2020'])
@pytest.mark.parametrize("options", [{}, {"header": 2, "sep": ","}])
def test_a_title_with_a_quotation_mark(title, options, read):
    table = read(f'{title}\n"a",b,kind\n1,2,x\n3,4,"y"\n', **options)
    assert (columns(table), table.y.tolist()) == ({"a": [1, 3], "b": [2, 4]}, ["x", "y"])


@pytest.mark.parametrize(
    ("row", "labels", "target"),
    [
        ("{2},{0},{1}", ["SKY", "SKY", "PATH"], "1"),
        ("{2},{0},{1}", ["7", "7", "8"], "1"),
        ("{0},{1},{2}", ["SKY", "SKY", "PATH"], "3"),
    ],
)
def test_a_header_that_does_not_name_the_class(row, labels, target, read):
    rows = map(row.format, [1, 3, 3], [2, 4, 6], labels)
    content = "\n".join(["a,b", *rows])
    table = read(content, target)
    assert (columns(table), table.y.tolist()) == ({"a": [1, 3, 3], "b": [2, 4, 6]}, labels)
    assert columns(read(content, like=table)) == columns(table)


def test_doubled_tabs_are_read_but_a_gap_is_a_gap(read):
    table = read("1\t\t2\tx\n3\t4\ty\n5\t\tx\n7\t8\t\ty\n9\t6\ty\n", "3", missing="median")
    assert columns(table) == {"V1": [1, 3, 5, 7, 9], "V2": [2, 4, 5, 8, 6]}
    assert "tabs as one on 2 lines" in " ".join(table.notes)
    with pytest.raises(ValueError, match="sep='space'"):
        read("a\t\tb\tkind\n1\t2\tx\n")


def test_categories(read):
    content = "port,a,kind\nS,1,x\nC,2,y\nS,3,x\n,4,y\nQ,5,y\n"
    table = read(content, encode=("port",), missing="median")
    expected = pd.get_dummies(pd.read_csv(io.StringIO(content))["port"], "port", "=")
    assert columns(table) == expected[["port=C", "port=Q"]].assign(a=range(1, 6)).to_dict("list")
    new = read("a,port\n1,Q\n2,Z\n3,Z\n4,\n", like=table)
    assert columns(new) == {"port=C": [0] * 4, "port=Q": [1, 0, 0, 0], "a": [1, 2, 3, 4]}
    assert "did not see in 2 rows: 'Z'" in " ".join(new.notes)
    assert read(content, encode=("port",), missing="drop").kept.tolist() == [1, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("levels", "message"), [(["m", "M", "f"] * 4, "differ only in case"), (range(12), "12 levels")]
)
def test_doubtful_categories(levels, message, read):
    with pytest.warns(UserWarning, match=message):
        read("a,kind\n" + "".join(f"{level},x\n" for level in levels), encode=("a",))


def test_a_column_that_is_mostly_gaps_is_not_filled_unasked(read):
    content = "a,b,kind\n1,,x\n2,,y\n3,4,y\n"
    with pytest.raises(ValueError, match=r"never varies(.|\n)*  options=ReadOptions.drop=.'b',..$"):
        read(content)
    assert columns(read(content, missing="median"))["b"] == [4, 4, 4]


def test_levels_that_are_numbers_match_by_value(read):
    table = read("deck,kind\n1,x\n1,y\n2,y\n", encode=("deck",))
    assert columns(read("deck\n2.0\n1.0\n", like=table)) == {"deck=2": [1, 0]}


@pytest.mark.parametrize(
    ("content", "encode", "message"),
    [
        ("a,kind\nu,x\nu,y\n", "a", "every category has one level"),
        ("a,a=v,kind\nu,1,x\nu,2,y\nv,3,y\n", "a", "has a column's name"),
        ("a,kind\n1,x\n", "kind", "Take them out of `encode`"),
    ],
)
def test_categories_that_cannot_be_encoded(content, encode, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, encode=(encode,))


def test_one_refusal_lists_every_problem(read):
    rows = [f"{j / 7},{'uv'[j % 2]},,{j / 3},x" for j in range(30)]
    rows[4], rows[9], rows[12] = "n.d.,u,,1,x", "1,v,,,y", "1,2"
    with pytest.raises(ValueError, match="has 5 problems") as caught:
        read("\n".join(["a,site,blank,b,kind", *rows]))
    for part in ("line 6, column 'a': 'n.d.'", "line 11, column 'b'", "line 14, which starts"):
        assert part in str(caught.value)
    assert str(caught.value).endswith("drop=('blank',), missing='model', encode=('site',))")
    assert "Once the others are settled" in str(caught.value)


@pytest.mark.parametrize("name", ["id", "Patient ID", "sampleId", "code"])
def test_an_identifier_that_is_no_row_number(name, read):
    rng = random.Random(0)
    rows = [f"{n},{rng.random()},{'xy'[n % 2]}\n" for n in rng.sample(range(10**4, 10**9), 30)]
    with pytest.warns(UserWarning, match="looks like an identifier.*`id`"):
        read(f"{name},a,kind\n" + "".join(rows))
    read("a,price,kind\n" + "".join("{1},{0},{2}".format(*row.split(",")) for row in rows))


GENES = ["g1,1,2,3,4", "g2,5,6,7,8.5", "g3,0,1,0,2"]


@pytest.mark.parametrize(
    "lines",
    [
        ["gene,s1,s2,s3,s4", "kind,A,B,A,B", *GENES],
        ["A title", ",s1,s2,s3,s4", *GENES, "kind,A,B,A,B"],
        ["s1,s2,s3,s4", "kind,A,B,A,B", *GENES],
        ["kind,A,B,A,B", *GENES],
    ],
)
def test_features_in_rows(lines, read):
    content = "\n".join(lines)
    with pytest.raises(
        ValueError, match=r"first column(.|\n)*reads it:\n  options=ReadOptions.transpose=True.$"
    ):
        read(content)
    table = read(content, transpose=True)
    assert columns(table) == {"g1": [1, 2, 3, 4], "g2": [5, 6, 7, 8.5], "g3": [0, 1, 0, 2]}
    assert table.y.tolist() == list("ABAB")
    assert table.ids is None if len(lines) == 4 else table.ids.tolist() == ["s1", "s2", "s3", "s4"]
    for new in (content, table.X.to_csv(index=False)):
        assert columns(read(new, like=table)) == columns(table)


def test_a_remembered_dialect_never_overrules_a_file_that_is_clear(read):
    table = read("a;b;kind\n1,234;2;x\n", decimal=",")
    assert columns(read("a;b\n5,678;1\n", like=table))["a"] == [5.678]
    assert columns(read("a,b\n5.678,1\n", like=table))["a"] == [5.678]


def test_remembered_spare_columns_of_a_file_without_a_header(read):
    table = read("p,9,1,2,x\nq,9,3,4,y\n", "5", id="1", drop=("2",))
    assert read("r,9,5,6,x\n", like=table).ids.tolist() == ["r"]
    for content in ("r,9,5,6,x\n", "r,9,5,6\n", "5,6\n"):
        assert columns(read(content, like=table)) == {"V3": [5], "V4": [6]}


def test_remembered_columns_move_up_where_the_target_is_absent(read):
    table = read("x,100,1,2\ny,101,3,4\n", "1", id="2")
    new = read("102,5,6\n", like=table)
    assert (columns(new), new.ids.tolist()) == ({"V3": [5], "V4": [6]}, ["102"])


def test_the_training_dialect_settles_what_a_file_leaves_open(read):
    content = "a\tsite\tkind\n5.130\tPlzeň\tx\n4.870\tBrno\ty\n6.000\tBrno\ty\n"
    table = read(content.encode("cp1250"), decimal=",", encoding="cp1250", encode=("site",))
    assert columns(table) == {"a": [5130, 4870, 6000], "site=Plzeň": [1, 0, 0]}
    for encoding in ("cp1250", "utf-8"):
        assert columns(read(content.encode(encoding), like=table)) == columns(table)
    assert columns(read("a\tsite\n5.13\tBrno\n", like=table))["a"] == [5.13]


@pytest.mark.parametrize("sep", ",;")
@pytest.mark.parametrize("order", ["t a kind", "a kind t"])
def test_times_of_day_are_not_libsvm(sep, order, read):
    frame = pd.DataFrame({"t": "2024-01-05 10:00", "a": [1.5, 2, 3], "kind": "x"})[order.split()]
    assert columns(read(frame.to_csv(sep=sep, index=False), id="t")) == {"a": [1.5, 2, 3]}


def test_keels_arff(read):
    text = (
        "@relation r\n@attribute a real [0, 9]\n@attribute kind {x, y}\n@inputs a\n@outputs kind\n"
    )
    assert columns(read(text + "@data\n1, x\n2, y\n")) == {"a": [1, 2]}


def test_a_short_header_over_words_at_both_ends(read):
    table = read("sex,a\nm,1,x\nm,2,y\nf,3,y\n", "-1", encode=("sex",))
    assert columns(table) == {"sex=f": [0, 0, 1], "a": [1, 2, 3]}
    with pytest.raises(ValueError, match="name every column in the header"):
        read("name,a\np,1,x\nq,2,y\n", "-1")


@pytest.mark.parametrize("header", ["gene,200,237,90", "ID_REF,1,2,3", "batch,s1,s1,s2"])
def test_the_samples_names_are_no_feature_once_turned_over(header, read):
    assert list(read(f"{header}\nkind,A,B,A\ng,1,2,3\n", transpose=True).X) == ["g"]


@pytest.mark.parametrize(
    ("cells", "ending"),
    [
        (["ND", "ND", "4.57", "ND", "ND", "6.8"], "with na=('ND',), or leave it out with `drop`."),
        (["0", "1", "2", "3+", "1", "0"], "categories with `encode`, or leave it out with `drop`."),
        (["yes", "", "yes", "yes", "", "yes"], "(drop=('c',))"),
        (["None", "None", "big", "None", "small", "None"], "(encode=('c',))"),
        (["m", "f", "NA", "m", "f", "m"], "(encode=('c',))"),
        (["", "", "u", "", "v", ""], "(missing='model', encode=('c',))"),
    ],
)
def test_what_is_suggested_for_a_column_with_words(cells, ending, read):
    with pytest.raises(ValueError, match="column 'c'") as caught:
        read("a,c,kind\n" + "".join(f"1.5,{cell},x\n" for cell in cells))
    assert str(caught.value).endswith(ending)


def test_refusals_of_twin_columns_and_of_totals(read):
    with pytest.raises(ValueError, match=r"drop=.'note',..$"):
        read("a,note,note,kind\n1,p,s,x\n2,q,t,x\n3,r,u,x\n")
    with pytest.raises(ValueError, match="line, 7, is the sum"):
        read("a,kind\n" + "2,x\n" * 5 + "10,\n")


def write(frame, rng):
    """Return the table in a random dialect, and the options that it needs."""
    form = rng.choice(["text"] * 6 + ["arff", "xlsx", "parquet"])
    if form == "parquet":
        return frame.to_parquet(), {}
    if form == "xlsx":
        frame.to_excel(book := io.BytesIO(), index=rng.random() < 0.5)
        return book.getvalue(), {}
    stream, options = io.StringIO(), {}
    if form == "arff":
        kinds = {name: "string" if name == "kind" else "real" for name in frame}
        stream.writelines(["@relation r\n", *(f"@attribute {n!r} {kinds[n]}\n" for n in frame)])
        stream.write("@data\n")
        stream.writelines(",".join(map(repr, row)) + "\n" for row in frame.to_numpy().tolist())
    else:
        sep, decimal = rng.choice([",", ";", "\t", "|", " "]), rng.choice(".,")
        rows = [list(frame)] + [
            [cell if isinstance(cell, str) else repr(cell).replace(".", decimal) for cell in row]
            for row in frame.to_numpy().tolist()
        ]
        if rng.random() < 0.25:
            rows, options = list(zip(*rows, strict=True)), {"transpose": True}
        end, quoting = rng.choice(["\n", "\r\n", "\r"]), rng.choice([0, csv.QUOTE_ALL])
        stream.write(rng.choice(["", "", f"Survey{end}{end}", f'"Spring"survey{end}']))
        csv.writer(stream, delimiter=sep, lineterminator=end, quoting=quoting).writerows(rows)
    content = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content, mtime=0) if rng.random() < 0.2 else content, options


@pytest.mark.parametrize("seed", range(6))
def test_a_table_in_any_dialect_reads_back_equal(seed, read):
    rng = random.Random(seed)
    names = ["größe", "mass (g)", "a,b", "x;y", 'the "best"', "it's", "p|q", "50%", "t"]
    labels = ["01", "1.0", "NA", "café", "a, b", "two words", '5"']
    for _ in range(50):
        n, scale = rng.randint(5, 9), 10.0 ** rng.randint(-6, 8)
        chosen = rng.sample(names, rng.randint(4, 7))
        X = pd.DataFrame({name: [rng.gauss() * scale for _ in range(n)] for name in chosen})
        frame, y = X.copy(), rng.choices(rng.sample(labels, 2), k=n)
        frame.insert(rng.randint(0, len(chosen)), "kind", y)
        content, options = write(frame, rng)
        table = read(content, **options)
        # A workbook keeps 16 digits.
        pd.testing.assert_frame_equal(table.X, X, rtol=1e-15 * content.startswith(b"PK"), atol=0)
        assert table.y.tolist() == y
        pd.testing.assert_frame_equal(read(content, like=table).X, table.X)
