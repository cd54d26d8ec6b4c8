"""Read a file as a model's training file was read, where that suits it."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

from sqda.data.reading.categories import Levels
from sqda.data.reading.columns import Columns
from sqda.data.reading.faults import Faults, TableError
from sqda.data.reading.read_options import ReadOptions
from sqda.data.reading.roles import Roles

T = TypeVar("T")

_DIALECT = ("encoding", "sep", "decimal", "header", "sheet", "transpose")


@dataclass(frozen=True)
class Remembered:
    """A training table's `reading`. An option that is given always overrides it."""

    reading: Mapping[str, Any]

    @classmethod
    def of(
        cls, options: ReadOptions, columns: Columns, roles: Roles, levels: Levels
    ) -> "Remembered":
        """Note how a table was read. Columns go by name, though a flag gave their position."""
        given = asdict(roles if options.id else replace(roles, id=None))  # row names are detected
        named = {role: None if j is None else columns.names[j] for role, j in given.items()}
        drop = [columns.names[j] for name in options.drop for j in columns.meant_by(name)]
        kept = {name: getattr(options, name) for name in (*_DIALECT, "missing")}
        return cls(kept | named | {"drop": drop, "levels": levels})

    @property
    def levels(self) -> Levels:
        """The levels of each column of categories."""
        return dict(self.reading.get("levels", {}))

    @property
    def target(self) -> str | None:
        """The column of classes."""
        return self.reading.get("target")

    def with_roles(self, options: ReadOptions, columns: Columns, needed: int) -> ReadOptions:
        """Add what to do with gaps, and the spare columns that this file has too."""
        if options.missing is None:
            options = replace(options, missing=self.reading.get("missing"))
        if not columns.has_header and (len(columns.names) <= needed or options.id or options.drop):
            return options
        id = self.reading.get("id")
        if options.id is None and id is not None and len(columns.matching(id)) == 1:
            options = replace(options, id=id)
        spare = filter(None, (*self.reading.get("drop", ()), self.reading.get("groups")))
        return replace(options, drop=options.drop or tuple(spare))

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
