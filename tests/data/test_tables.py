import gzip

import pandas as pd
import pytest

from sqda.data import ReadOptions, read_for_model, read_training

CLEAN = "größe,b,kind\n1.5,-20,01\n2.25,30,1.0\n0.5,1000,NA\n"
ZIPPED = gzip.compress(CLEAN.encode(), mtime=0)
LINES = CLEAN.splitlines()
FRAME = pd.DataFrame(
    {"größe": [1.5, 2.25, 0.5], "b": [-20.0, 30, 1000], "kind": ["01", "1.0", "NA"]}
)
GERMAN = "größe;b;kind\n1,5;-20;01\n2,25;30;1.0\n0,5;1.000;NA\n"
FORMS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": ZIPPED,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Survey of 2020, final\n\n" + CLEAN,
    "padded title": "Survey,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": LINES[0] + "\n" + ",\n".join(LINES[1:]) + ",",
    "letter case": CLEAN.replace("kind", "Kind"),
    "pandas index": FRAME.to_csv(),
    "R row names": FRAME.to_csv(sep=" ", index_label=False),
}


@pytest.fixture
def read(tmp_path):
    def call(content, target="kind", features=None, fill_values=None, **options):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        path, settings = tmp_path / "t", ReadOptions(**options)
        if features is None:
            return read_training(path, target, options=settings)
        return read_for_model(
            path, features, target=target, fill_values=fill_values, options=settings
        )

    return call


def assert_clean(table):
    assert table.X.assign(kind=table.y).to_dict("list") == FRAME.to_dict("list")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("features", [None, ["größe", "b"]])
def test_forms_of_one_table(form, features, read):
    assert_clean(read(FORMS[form], features=features))


def test_parquet_and_workbooks(read, tmp_path):
    assert_clean(read(FRAME.to_parquet()))
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        FRAME.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
        FRAME.to_excel(book, sheet_name="other")
    content = (tmp_path / "t.xlsx").read_bytes()
    assert_clean(read(content, sheet="data"))
    for damaged, message in ((content, "`sheet`"), (content[:99], "not a readable xlsx")):
        with pytest.raises(ValueError, match=message):
            read(damaged)


def test_no_header(read):
    table = read("1 2 x\n3 4 y\n", "3")
    assert (table.X.to_dict("list"), table.y.tolist()) == ({"V1": [1, 3], "V2": [2, 4]}, ["x", "y"])
    assert "no header" in table.notes[0]
    assert read("1 2\n", None, ["V1", "V2"]).X.to_numpy().tolist() == [[1, 2]]


def test_missing_values_are_counted(read):
    holed = "a,b,kind\n1,NA,x\n2,4,y\n,8,y\n"
    dropped, filled = read(holed, missing="drop"), read(holed, missing="median")
    assert (dropped.y.tolist(), dropped.kept.tolist()) == (["y"], [False, True, False])
    assert "2 rows" in dropped.notes[0]
    assert filled.X.to_dict("list") == {"a": [1, 2, 1.5], "b": [6, 4, 8]}
    assert "Filled 2 missing" in filled.notes[0]
    assert read("B,z\n,t\n", None, ["b"], filled.fill_values).X["b"].tolist() == [6]


@pytest.mark.parametrize(
    ("content", "features", "message"),
    [
        ('a,kind\n"1,234",x\n', None, "decimal[`=]"),
        ("a;kind\n1.234;x\n", None, "decimal[`=]"),
        ("a;kind\n1.5;x\n1,5;y\n", None, "line 3, column 'a'.*decimal[`=]"),
        ("a,b,kind\n1,red,x\n", None, "line 2, column 'b'.*`drop`.*`id`"),
        ("a,kind\n,x\n1,y\n", None, "line 2, column 'a'.*missing='drop'"),
        ('a,kind\n1,"x\n2,y\n3,z\n', None, "line 2.*quotation"),
        (CLEAN, ["b", "c", "d"], "lacks 2 columns.*'c', 'd'"),
        pytest.param(ZIPPED[:-9], None, "gzip data is damaged", id="truncated gzip"),
    ],
)
def test_refusals(content, features, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, features=features)


def test_the_size_limit_holds_for_what_is_unpacked(read, monkeypatch):
    monkeypatch.setattr("sqda.data.reading.text.MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="bytes once expanded"):
        read(gzip.compress(CLEAN.encode() * 100, mtime=0))


def test_doubtful_columns(read):
    with pytest.warns(UserWarning, match="continuous"), pytest.warns(match="'n' looks like a row"):
        read("n,kind\n" + "".join(f"{n},{n / 7}\n" for n in range(20)))
