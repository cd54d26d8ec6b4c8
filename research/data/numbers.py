"""Read text cells as numbers, with a decimal point or a decimal comma."""

import re

import numpy as np
import pandas as pd

_MISSING = {"", "na", "n/a", "nan", "null", "none", "?", "#n/a"}
_NUMERIC = re.compile(r"[-+−]?[.,]?\d([\d.,]*\d|\d*\.)?([eE][-+]?\d+)?")
_GROUPED = {
    m: re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{m} \xa0\u202f]\d{{3}})+([^{m}\d]\d*)?") for m in ".,"
}


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell could be a number under either convention."""
    return _NUMERIC.fullmatch(cell) is not None


def parse_numbers(cells: pd.DataFrame, decimal: str | None, sep: str | None) -> pd.DataFrame:
    """Return the cells as floats, NaN where missing. The index holds line numbers."""
    flat = cells.to_numpy().ravel().tolist()
    decimal = decimal or _decimal_mark(flat, sep)
    thousands = "," if decimal == "." else "."

    def number(cell: str) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        if _GROUPED[thousands].fullmatch(cell):
            cell = re.sub(rf"[{thousands}\s]", "", cell)
        try:
            wrong = thousands in cell or "_" in cell
            return np.inf if wrong else float(cell.replace(decimal, ".").replace("−", "-"))
        except ValueError:
            return np.inf

    values = np.fromiter(map(number, flat), float, len(flat)).reshape(cells.shape)
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        cell = cells.iat[row, column]
        remedy = (
            "check --decimal" if looks_numeric(cell) else "leave the column out with --drop or --id"
        )
        raise ValueError(
            f"line {cells.index[row]}, column {cells.columns[column]!r}: {cell!r} is not a finite "
            f"number. Correct the cell, or {remedy}."
        )
    return pd.DataFrame(values, cells.index, cells.columns)


def _decimal_mark(cells: list[str], sep: str | None) -> str:
    """Return the mark that some cell proves decimal, or else the separator's usual one."""
    usual, doubtful = "," if sep == ";" else ".", None
    for mark in ".,":
        for cell in (cell for cell in cells if mark in cell and looks_numeric(cell)):
            if not _GROUPED[mark].fullmatch(cell):
                return mark
            if mark != usual:
                doubtful = cell
    if doubtful:
        raise ValueError(
            f"{doubtful!r} could have a decimal mark or a thousands mark. Say which mark is the "
            "decimal one with --decimal . or --decimal ,"
        )
    return usual
