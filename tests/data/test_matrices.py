"""Correlation matrices as programs write them and as journals print them."""

import csv
import io

import numpy as np
import openpyxl
import pytest

from sqda import JointGraphicalLasso
from sqda.data import ReadOptions, read_training
from sqda.data.reading.matrix import read_matrix
from sqda.data.reading.printed import find_square

CLEAN = [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]
JOURNAL = """Table 2
"Means, deviations and correlations"
Variable,M,SD,1,2,3
1. a,3.2,1.1,(.80),,
2. b,41,9.5,.50**,(.75),
3. c,0.4,0.5,.20*,–.30**,—
"Note. N = 350, *p < .05."
"""
MATRICES = {
    "named twice": ",a,b,c\na,1,.5,.2\nb,.5,1,-.3\nc,.2,-.3,1\n",
    "as R writes it": '"a" "b" "c"\n"a" 1 .5 .2\n"b" .5 1 -.3\n"c" .2 -.3 1\n',
    "named above": "a,b,c\n1,.5,.2\n.5,1,-.3\n.2,-.3,1\n",
    "named beside": "a,1,.5,.2\nb,.5,1,-.3\nc,.2,-.3,1\n",
    "in another order above": "var,c,a,b\na,.2,1,.5\nb,-.3,.5,1\nc,1,.2,-.3\n",
    "abbreviated above": ",A.,B.,C.\na,1,.5,.2\nb,.5,1,-.3\nc,.2,-.3,1\n",
    "lower": ";a;b;c\na;1;;\nb;0,5;1;\nc;0,2;-0,3;1\n",
    "upper": ",a,b,c\na,1,.5,.2\nb,,1,-.3\nc,,,1\n",
    "with stars": "Table 1,,,\nVariable,1,2,3\na,—,,\nb,.50**,—,\nc,.20*,−.30**,—\n",
    "with no diagonal": ",a,b\na,,\nb,.5,\nc,.2,-.3\n",
    "with no first row": ",a,b\nb,.5,\nc,.2,-.3\n",
    "with no first column": ",B,C\na,.5,.2\nb,,-.3\n".lower(),
    "with no first row, by R": "a b\nb .5\nc .2 -.3\n",
    "with dashes and no header": "a,-\nb,.5,-\nc,.2,-.3,-\n",
    "as a journal prints it": JOURNAL,
    "numbered, with a blank diagonal": "Variable,1,2,3\n1. a,,,\n2. b,.5,,\n3. c,.2,–.3,\nNote.\n",
    "numbered, upper": ",(2),(3)\n(1) a,.5,.2\n(2) b,,-.3\n(3) c\nNote. M, SD and r.\n",
    "numbered in a column": "#,Variable,1.,2.,α\n1,a,,,.8\n2,b,.5,,.7\n3,c,.2,-.3,.9\n",
    "with headings": ",1,2,3\nTime 1\n1. a,1\n2. b,.5,1\nTime 2\n3. c,.2,-.3,1\nM,3,4,5\n",
    "with means below": ",a,b,c\na,1\nb,.5,1\nc,.2,-.3,1\nMean,.3,.4,.5\nSD,1,1,1\nN,90,90,90\n",
    "with some reliabilities": ",a,b,c\na,.8,,\nb,.5,,\nc,.2,-.3,.9\n",
    "off the corner of a sheet": ",,a,b,c\n,a,1,.5,.2\n,b,.5,1,-.3\n,c,.2,-.3,1\n",
    "named last": "a,b,c,name\n1,.5,.2,a\n.5,1,-.3,b\n.2,-.3,1,c\n",
    "with units and a footer": ",a,b,c\n,cm,kg,s\na,1\nb,.5,1\nc,.2,-.3,1\nFrom the 2020 wave\n",
    "named above, with a blank diagonal": "a,b,c\n,.5,.2\n.5,,-.3\n.2,-.3,\n",
    "all starred": "Variable,1,2,3\n1. a,—,,\n2. b,.50**,—,\n3. c,.20*,–.30**,—\nNote. *p < .05.\n",
    "with another statistic": ",ICC,1,2,3\n1. a,.2,—\n2. b,.3,.5,—\n3. c,.4,.2,-.3,—\n",
    "with deviations on the diagonal": ",1,2,3\n1. a,(3.2)\n2. b,.5,(1.1)\nc,.2,-.3,(.9)\n",
    "abbreviated like statistics": ",M,SD,X\na,1,.5,.2\nb,.5,1,-.3\nc,.2,-.3,1\n",
    "as SPSS prints it": "Correlations\n,,a,b,c\n"
    + "".join(
        f"{name},Pearson Correlation,{row}\n,Sig. (2-tailed),,.001,.02\n,N,90,90,90\n"
        for name, row in zip("abc", ["1,.5**,.2", ".5**,1,-.3*", ".2,-.3*,1"], strict=True)
    ),
    "as SAS saves it": "_TYPE_,_NAME_,a,b,c\nMEAN,,3,4,5\nCORR,a,1\nCORR,b,.5,1\nCORR,c,.2,-.3,1\n",
    "bare": "1 .5 .2\n.5 1 -.3\n.2 -.3 1\n",
    "bare and lower": "1\n.5 1\n.2 -.3 1\n",
    "bare and upper": "1 .5 .2\n  1 -.3\n    1\n",
    "pandas' numbers": ",0,1,2\n0,1,.5,.2\n1,.5,1,-.3\n2,.2,-.3,1\n",
    "pandas' numbers above": "0,1,2\n1,.5,.2\n.5,1,-.3\n.2,-.3,1\n",
}


def whole(path, *how, **options):
    matrix = read_matrix(path, ReadOptions(**options), [], *how)
    return matrix.fillna(matrix.T)


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_is_read_as_one_and_never_as_rows(file, form):
    matrix = whole(file(MATRICES[form]))
    assert matrix.to_numpy().tolist() == CLEAN
    assert "".join(name.split()[-1] for name in matrix) == {"bare": "V1V2V3", "pand": "012"}.get(
        form[:4], "abc"
    )
    for missing in ("error", "model"):
        with pytest.raises(ValueError, match=r"matrix, not rows.*fit_covariances"):
            read_training(file(MATRICES[form]), None, options=ReadOptions(missing=missing))


def delimited(rows, sep=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=sep).writerows(rows)
    return text.getvalue().encode(encoding)


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for cells in rows:
        book.active.append(cells)
    book.save(content)
    return content.getvalue()


def recased(rows):
    return [[cell.upper() for cell in rows[0]], *rows[1:]]


SAVED = {
    "xlsx": workbook,
    "Windows-1252": lambda rows: delimited(rows, encoding="cp1252"),
    "UTF-16 with tabs": lambda rows: delimited(rows, "\t", "utf-16"),
    "decimal commas": lambda rows: delimited(
        [[row[0], *(cell.replace(".", ",") for cell in row[1:])] for row in rows], ";"
    ),
    "a header in capitals": lambda rows: delimited(recased(rows)),
    "empty rows": lambda rows: delimited([each for row in rows for each in ([], row, ["", ""])]),
    "a title": lambda rows: delimited([["Study 1", "2024"], ["All", "waves"], [], *rows]),
    "padding": lambda rows: delimited([[f" {cell} " for cell in row] + [""] for row in rows]),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(
    "form", ["as a journal prints it", "in another order above", "with no first row", "upper"]
)
def test_the_way_that_it_is_saved_does_not_matter(file, form, way):
    matrix = whole(file(SAVED[way](list(csv.reader(MATRICES[form].splitlines())))))
    assert matrix.to_numpy().tolist() == CLEAN
    assert "".join(name[-1] for name in matrix).lower() == "abc"


def test_what_is_left_out_is_reported(file):
    notes = []
    read_matrix(file(JOURNAL), ReadOptions(), notes)
    assert notes == [
        "Skipped 3 rows of titles and notes around the matrix.",
        "Skipped what is no part of the matrix: 'M', 'SD'.",
        "Passed over the diagonal, and took the other entries for correlations.",
    ]


def test_a_triangle_of_three_rows_can_have_four_features(file):
    matrix = whole(file(",a,b,c\nb,.50,,\nc,.25,.50,\nd,.12,.25,.50\n"))
    assert list(matrix) == list("abcd")
    assert matrix["a"].tolist() == [1, 0.5, 0.25, 0.12]


def test_features_may_have_the_names_of_statistics(file):
    assert list(whole(file(",N,E\nE,.5,\nO,.2,-.3\n"))) == ["N", "E", "O"]
    assert list(whole(file(",6 kg,6 cm\n6 kg,1\n6 cm,.5,1\n"))) == ["6 kg", "6 cm"]
    assert list(whole(file(",M,SD,x\nM,1\nSD,.5,1\nx,.2,-.3,1\n"))) == ["M", "SD", "x"]


def test_a_last_row_without_a_column_is_named():
    notes = []
    rows = [["", "a", "b"], ["a", "1"], ["b", ".5", "1"], ["T2*", ".2", ".3"]]
    assert list(find_square(rows, False, notes)) == ["a", "b", "T2*"]
    assert "drop=('T2*',)" in notes[0]


def test_a_diagonal_in_doubt_is_named_and_each_reading_can_be_had(file):
    path = file("a,.80,,\nb,.50,.70,\nc,.25,.50,.90\n")
    with pytest.warns(UserWarning, match=r"Took the diagonal \(0.8, 0.7, …\) for variances"):
        assert np.diag(whole(path)).tolist() == [0.8, 0.7, 0.9]
    assert np.diag(whole(path, None, "variances")).tolist() == [0.8, 0.7, 0.9]
    assert whole(path, None, "ones")["a"].tolist() == [1, 0.5, 0.25]
    assert whole(path, None, "absent")["V1"].tolist() == [1, 0.8, 0.5, 0.25]
    with pytest.raises(ValueError, match="its names show that it has a diagonal"):
        whole(file(MATRICES["lower"]), None, "absent")


def test_covariances_are_read_as_they_are(file):
    assert whole(file("a,1,2,3\nb,2,9,4\nc,3,4,25\n"))["c"].tolist() == [3, 4, 25]
    assert whole(file(" [,1] [,2]\n[1,] 4 2\n[2,] 2 9\n"))["[2,]"].tolist() == [2, 9]
    assert whole(file("1\n0,1\n.2,.3,1\n.1,.1,.1,1\n"))["V1"].tolist() == [1, 0, 0.2, 0.1]
    assert whole(file(",2001,2005\n2001,4,2\n2005,2,9\n"))["2005"].tolist() == [2, 9]


def test_features_can_be_kept_or_dropped(file):
    assert whole(file(JOURNAL), keep=("*a", "3")).to_numpy().tolist() == [[1, 0.2], [0.2, 1]]
    assert list(whole(file(JOURNAL), drop=("1. a",))) == ["2. b", "3. c"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("a,1,.5,.2\nb,.5,1,-.3\nc,,-.3,1", "no entry for feature 'c' and feature 'a'"),
        ("a,1\nb,.5,1\nc,,-.3,1", "no entry for feature 'c' and feature 'a'"),
        ("a,1,.4,.1\nb,.5,1,-.3\nc,.2,-.3,1", "0.5 below the diagonal, and 0.4 above it"),
        ("a,0,.5,.2\nb,.5,0,-.3\nc,.2,-.3,0", "has 0 on its diagonal at feature 'a'"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_cause(file, body, cause):
    path = file(",a,b,c\n" + body)
    with pytest.raises(ValueError, match=cause):
        JointGraphicalLasso().fit_covariances(read_matrix(path, ReadOptions(), []), 100)
    with pytest.raises(ValueError, match="matrix, not rows"):
        read_training(path, None, options=ReadOptions(missing="model"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",a,b,c\na,1\nb,ns,1\nc,.2,.3,1\n", "'b' and 'a' is 'ns'"),
        (",a,b,c\na,1\nb,(.5),1\nc,.2,.3,1\n", r"'\(.5\)', which is not a number"),
        (",a,b,x\nb,1,.5,.2\na,.5,1,.3\nc,.2,.3,1\n", "Give both the same names"),
        ("a,b\n1,2\n3,4\n5,6\n7,8\n", "not a square matrix: it has 4 rows, and 2 columns"),
    ],
)
def test_what_is_no_matrix_is_refused(file, text, cause):
    with pytest.raises(ValueError, match=cause):
        whole(file(text))


def test_a_square_table_of_rows_is_still_rows(file):
    assert read_training(file("a,b,c\n1,2,3\n4,5,6\n7,8,10\n"), None).X.shape == (3, 3)
