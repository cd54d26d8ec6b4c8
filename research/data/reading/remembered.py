"""Read a file as a model's training file was read, where that suits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from sqda.data.reading.categories import Levels
from sqda.data.reading.columns import Columns, Roles
from sqda.data.reading.faults import Faults, TableError
from sqda.data.reading.options import ReadOptions, Usual

T = TypeVar("T")

_DIALECT = ("encoding", "sep", "decimal", "header", "sheet", "transpose")


@dataclass(frozen=True)
class Remembered:
    """A training table's `reading`. An option that is given always overrides it."""

    reading: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        options: ReadOptions,
        usual: Usual,
        columns: Columns,
        roles: Roles,
        levels: Levels,
        covariates: pd.DataFrame | None,
    ) -> "Remembered":
        """Note how a table was read. Columns go by name, though a flag gave their position."""
        # Row names are detected, and need no remembering.
        given = {
            "target": roles.target,
            "groups": roles.groups,
            "id": roles.id if options.id else None,
        }
        named = {role: None if j is None else columns.names[j] for role, j in given.items()}
        drop = [columns.names[j] for name in options.drop for j in columns.meant_by(name)]
        flags = {name: getattr(options, name) for name in (*_DIALECT, "missing")}
        width = None if columns.has_header else len(columns.names)
        found = {"drop": drop, "levels": levels, "width": width, "usual": list(usual)}
        kinds = {} if covariates is None else covariates.dtypes
        adjust = {name: kind == "category" for name, kind in kinds.items()}
        return cls(flags | named | found | {"adjust": adjust, "na": _by_name(options.na, columns)})

    @property
    def usual(self) -> Usual:
        """What settles a doubt that the file itself cannot."""
        return Usual(*self.reading.get("usual", ()))

    @property
    def levels(self) -> Levels:
        """The levels of each column of categories."""
        return dict(self.reading.get("levels", {}))

    @property
    def target(self) -> str | None:
        """The column of classes."""
        return self.reading.get("target")

    @property
    def adjust(self) -> dict[str, bool]:
        """The columns of covariates, and whether each holds categories."""
        return dict(self.reading.get("adjust", {}))

    def with_roles(self, options: ReadOptions, columns: Columns, needed: int) -> ReadOptions:
        """Add what to do with missing values, and the spare columns that this file has too."""
        if options.missing is None:
            options = replace(options, missing=self.reading.get("missing"))
        known = (
            code
            for code in self.reading.get("na", ())
            if "=" not in code or columns.matching(code.rpartition("=")[0])
        )
        options, id = replace(options, na=options.na or tuple(known)), self.reading.get("id")
        if columns.has_header:
            present = id is not None and len(columns.matching(id)) == 1
            return replace(options, id=options.id or (id if present else None))
        width, training_width = len(columns.names), self.reading.get("width")
        if width <= needed or options.id or options.drop or training_width is None:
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
                name: value
                for name in _DIALECT
                if not getattr(options, name) and (value := self.reading.get(name))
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


def _by_name(na: Sequence[str], columns: Columns) -> list[str]:
    parts = (str(text).rpartition("=") for text in na)
    return [
        (columns.names[columns.meant_by(name)[0]] + "=" if name else "") + code
        for name, _, code in parts
    ]
