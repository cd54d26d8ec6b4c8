"""Stage 1, for Weka's ARFF and LIBSVM's sparse lines.

SciPy's reader of ARFF refuses string attributes and sparse rows, which published files have.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TextIO

import numpy as np

from sqda.data.reading.faults import quoted
from sqda.data.reading.numerals import is_number, parse_number
from sqda.data.reading.options import MAX_CELLS, MAX_COLUMNS, check_limit
from sqda.data.reading.source import Batch, Request, Row, Source

_SAMPLE_LINES = 20
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ARFF_LINE = re.compile(rf"(?:{_QUOTED}|[^%])*")
_ARFF_CELL = re.compile(rf"""\s*((?:\d+\s+)?(?:{_QUOTED})|[^,]*)\s*(?:,|$)""")
_ARFF_WORD = re.compile(rf"{_QUOTED}|\S+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_ARFF_WEIGHT = re.compile(r"(?<=\S)\s*[,\s]\s*\{([^{}'\",]*)\}$")
_ARFF_ESCAPES = {"t": "\t", "n": "\n", "r": "\r"}
_LIBSVM_ENTRY = r"(qid|\d+):([\d.eE+-]+|nan|inf)"
_LIBSVM_LINE = re.compile(rf"([\w.+-]+(,\d+)*|{_LIBSVM_ENTRY})(\s+{_LIBSVM_ENTRY})*")
_LIBSVM_NAME = re.compile(r"f(\d+)")


def read_declared(text: TextIO, expected: Sequence[str]) -> Source | None:
    """Return the table if the text is ARFF or LIBSVM. The second leaves out columns of zeros."""
    uncommented = (line.partition("#")[0].strip() for line in text if line.lstrip()[:1] != "%")
    sample = list(islice(filter(None, uncommented), _SAMPLE_LINES))
    text.seek(0)
    if sample and sample[0].lower().startswith("@relation"):
        return _arff(text)
    sparse = [line for line in sample if _LIBSVM_LINE.fullmatch(line)]
    if 2 * len(sparse) > len(sample) and any(":" in line for line in sparse):
        return _libsvm(text, expected)
    return None


def _arff(text: Iterable[str]) -> Source:
    stripped = (_uncommented(line) for line in text)
    lines = ((number, line) for number, line in enumerate(stripped, start=1) if line)
    names: list[str] = []
    zeros, categories = [], []
    next(lines)
    for number, line in lines:
        if line.lower() == "@data":
            break
        if line.lower().startswith(("@input", "@output")):  # KEEL's addition
            continue
        if not (match := _ATTRIBUTE.fullmatch(line)) or match[2].lower() == "relational":
            raise ValueError(
                f"line {number}, {quoted(line)}, is not a plain ARFF @attribute. Mend it, or "
                "export the table as CSV."
            )
        if match[2][0] == "{":
            categories.append(len(names))
            zeros.append(_arff_value(_arff_cells(match[2][1:-1])[0]))
        else:
            zeros.append("0")
        names.append(_arff_value(match[1]))
    weights: dict[int, float] = {}

    def rows() -> Iterator[Row]:
        for number, line in lines:
            if line.endswith("}") and (match := _ARFF_WEIGHT.search(line)):
                weight, line = parse_number(match[1], "."), line[: match.start()]
                if weight is None or not 0 <= weight < np.inf:
                    raise ValueError(
                        f"line {number} has the weight {quoted(match[1])}. Give a number from 0."
                    )
                weights[number] = weight
            yield number, _arff_row(number, line, zeros)

    return Source(
        rows(), ".", names=names, categories=tuple(categories), unit="line", weights=weights
    )


def _uncommented(line: str) -> str:
    match = _ARFF_LINE.match(line) if "%" in line else None
    return (match[0] if match else line).strip()


def _arff_row(number: int, line: str, zeros: list[str]) -> list[str]:
    if not line.startswith("{"):
        cells = _arff_cells(line.removesuffix(","))
        if len(cells) == 1 < len(zeros):  # Weka also separates by spaces
            cells = _ARFF_WORD.findall(line)
        return [_arff_value(cell) for cell in cells]
    cells = zeros.copy()
    for entry in filter(None, _arff_cells(line[1:].removesuffix("}"))):
        index, *value = entry.split(maxsplit=1)
        if not (line.endswith("}") and value and index.isdecimal() and int(index) < len(cells)):
            raise ValueError(
                f"line {number} has {quoted(entry)}, not an index and a value. Mend it."
            )
        cells[int(index)] = _arff_value(value[0])
    return cells


def _arff_cells(line: str) -> list[str]:
    cells = _ARFF_CELL.findall(line)[:-1] if "'" in line or '"' in line else line.split(",")
    return [cell.strip() for cell in cells]


def _arff_value(cell: str) -> str:
    if re.fullmatch(_QUOTED, cell):
        return re.sub(r"""\\(['"\\%tnr])""", lambda m: _ARFF_ESCAPES.get(m[1], m[1]), cell[1:-1])
    return "" if cell == "?" else cell


def _libsvm(text: Iterable[str], expected: Sequence[str]) -> Source:
    """The class, if a line has one, and then f1, f2, … by their index; from f0 if that occurs.

    A class is a number in this format, so +1 and 1.0 are one. It is spelt as it first occurs.
    """
    stripped = (line.partition("#")[0].strip() for line in text)
    lines = {number: line for number, line in enumerate(stripped, start=1) if line}
    try:
        X = _sparse(lines.values())
    except ValueError:
        for number, line in lines.items():
            try:
                _sparse([line])
            except ValueError as error:
                raise ValueError(f"line {number} is not LIBSVM ({error}). Mend it.") from error
        raise
    wanted = [int(match[1]) for name in expected if (match := _LIBSVM_NAME.fullmatch(name))]
    first = 1 if 0 not in wanted and X.indices.all() else 0
    last = max([X.shape[1] - 1, *wanted])
    check_limit(last, MAX_COLUMNS, "columns")
    check_limit(last * len(lines), MAX_CELLS, "cells")

    X.resize(len(lines), last + 1)
    X, labels = X[:, first:], [_label(line) for line in lines.values()]
    firsts: dict[float, str] = {}
    spelt = {}
    for label in filter(is_number, dict.fromkeys(labels)):
        value = parse_number(label, ".")
        if value is not None:
            spelt[label] = firsts.setdefault(value, label)
    labels = [spelt.get(label, label) for label in labels]

    def rows() -> Iterator[Row]:
        for number, label, row in zip(lines, labels, X, strict=True):
            yield number, [label, *_as_text(row)]

    def read_typed(request: Request) -> list[Batch]:
        typed = [j for j in request.numbers if j]
        texts = {j: _as_text(X[:, j - 1]) for j in request.texts if j} | {0: labels}
        values = X[:, np.array(typed, dtype=int) - 1].toarray()
        return [Batch(list(lines), typed, values, texts)]

    names = ["class", *(f"f{j}" for j in range(first, last + 1))]
    return Source(rows(), ".", names=names, unit="line", read_typed=read_typed)


def _label(line: str) -> str:
    first = line.split(maxsplit=1)[0]
    return "" if ":" in first else first


def _as_text(sparse: Any) -> list[str]:
    return [repr(value) if value else "0" for value in sparse.toarray().ravel().tolist()]


def _sparse(lines: Iterable[str]) -> Any:
    from sklearn.datasets import load_svmlight_file

    # scikit-learn takes only numbers as labels.
    unlabelled = "\n".join("0 " + line.removeprefix(_label(line)) for line in lines)
    try:
        return load_svmlight_file(io.BytesIO(unlabelled.encode()), zero_based=True)[0]
    except OverflowError as error:
        raise ValueError("an index is too large") from error
