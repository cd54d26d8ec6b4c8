"""Read a file as a model's training file was read, where that suits it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from sqda.data.reading.categories import Levels
from sqda.data.reading.cells import Cells
from sqda.data.reading.columns import Columns, Roles
from sqda.data.reading.faults import Faults, TableError
from sqda.data.reading.options import ReadOptions, Usual

T = TypeVar("T")

_DIALECT = ("encoding", "sep", "decimal", "header", "sheet", "transpose")


def reading_of(
    options: ReadOptions,
    usual: Usual,
    cells: Cells,
    roles: Roles,
    levels: Levels,
    covariates: pd.DataFrame | None,
) -> dict[str, Any]:
    """Note how a table was read. Columns go by name, though a flag gave their position."""
    columns = cells.layout.columns
    # Row names are detected, and need no remembering.
    given = {
        "target": roles.target,
        "groups": roles.groups,
        "id": roles.id if options.id else None,
        "weights": roles.weights,
    }
    kinds = {} if covariates is None else covariates.dtypes
    left_out = (columns.dropped(options.drop) | columns.not_kept(options.keep)) - {*roles.columns}
    codes = [code for text in options.na for code in _by_name(str(text), columns)]
    for j, own in cells.codes.items():
        if own.coding.labels and j in cells.features:  # which another file may lack
            codes += [f"{columns.names[j]}={number}" for number in own.numbers]
    return {
        **{name: getattr(options, name) for name in (*_DIALECT, "missing")},
        **{role: None if j is None else columns.names[j] for role, j in given.items()},
        "drop": [columns.names[j] for j in sorted(left_out)],
        "levels": levels,
        "width": None if columns.has_header else len(columns.names),
        "usual": list(usual),
        "adjust": {name: kind == "category" for name, kind in kinds.items()},
        "na": codes,
    }


def _by_name(text: str, columns: Columns) -> list[str]:
    name, _, code = text.rpartition("=")
    return [f"{columns.names[j]}={code}" for j in columns.chosen_by(name)] if name else [code]


class Remembered:
    """A training table's `reading`. An option that is given always overrides it.

    `usual` settles a doubt that the file itself cannot. `target` and `weights` name those columns.
    `levels` has those of each column of categories, and `adjust` tells if each covariate is one.
    """

    def __init__(self, reading: Mapping[str, Any]) -> None:
        self.reading = reading
        self.usual = Usual(*reading.get("usual", ()))
        self.target: str | None = reading.get("target")
        self.weights: str | None = reading.get("weights")
        self.levels: Levels = dict(reading.get("levels", {}))
        self.adjust: dict[str, bool] = dict(reading.get("adjust", {}))

    def with_roles(self, options: ReadOptions, columns: Columns, needed: int) -> ReadOptions:
        """Add what to do with missing values, and the spare columns that this file has too."""
        if options.missing is None:
            options = replace(options, missing=self.reading.get("missing"))
        known = (
            code
            for code in self.reading.get("na", ())
            if "=" not in code or columns.matching(code.rpartition("=")[0])
        )
        options = replace(options, na=options.na or tuple(known))
        id = self.reading.get("id")
        if columns.has_header:
            present = id is not None and len(columns.matching(id)) == 1
            return replace(options, id=options.id or (id if present else None))
        width, training_width = len(columns.names), self.reading.get("width")
        is_told = options.id or options.drop or options.keep
        if width <= needed or is_told or training_width is None:
            return options
        # The columns stand as they did in training, with or without the target.
        names = [f"V{j + 1}" for j in range(training_width)]
        names = [name for name in names if width == training_width or name != self.target]
        if len(names) != width:
            return options
        moved = dict(zip(names, columns.names, strict=True))
        spare = (*self.reading["drop"], self.reading["groups"], self.target)
        return replace(
            options, id=moved.get(id or ""), drop=tuple(moved[n] for n in spare if n in moved)
        )

    def falling_back(
        self, read: Callable[[ReadOptions, Faults], T]
    ) -> Callable[[ReadOptions, Faults], T]:
        """Try the training file's dialect only where detection fails: it could misread another."""

        def attempt(options: ReadOptions, faults: Faults) -> T:
            dialect = {
                name: self.reading[name]
                for name in _DIALECT
                if self.reading.get(name) and not getattr(options, name)
            }
            if dialect:
                for each in (options, replace(options, **dialect)):
                    try:
                        return read(each, Faults())
                    except ValueError as error:
                        found_columns = isinstance(error, TableError)
                options = each if found_columns else options
            return read(options, faults)

        return attempt
