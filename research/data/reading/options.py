"""What a user can say about a file, and how large it may be. Importing this costs nothing."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sqda.runtime.messages import Remedy, refusal

MAX_BYTES = 2_000_000_000
MAX_CELLS = 250_000_000
MAX_COLUMNS = 1_000_000

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
NAME_THE_MARK = Remedy("give {}", decimal="."), Remedy("{}", decimal=",")


@dataclass(frozen=True)
class ReadOptions:
    """Settings named after their command-line flags. What is left as None is detected.

    Parameters
    ----------
    encoding : str, optional
        The text's encoding, such as "cp1251".
    sep : str, optional
        One character, or "tab", "semicolon", "bar", "comma" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    header : int or str, optional
        The line that holds the names, counted from 1, or "none". "1-3" says that lines 2 and 3
        belong to the header too, and hold questions or units.
    sheet : str, optional
        The sheet of a workbook.
    drop : tuple of str
        The columns to leave out. Here and in `keep`, `encode` and `na`, a name may be a pattern
        with `*` and `?`, such as "PHQ*".
    id : str, optional
        The column that identifies the rows.
    missing : {"error", "model", "drop", "median"} or None
        What to do with missing and infinite values. "model" leaves them as NaN, for an estimator
        with `missing="model"`. None does as the training table did.
    encode : tuple of str
        The columns of categories, which become indicators.
    transpose : bool
        Whether the features are in rows.
    na : tuple of str
        Codes that mean a missing value, such as "99", in every feature; or "age=99" in one column.
    keep : tuple of str
        The only columns to take as features.

    Raises
    ------
    ValueError
        If a setting is none of these.

    Examples
    --------
    >>> from sqda.data import ReadOptions
    >>> options = ReadOptions(id="name", encode=("sex", "port"), missing="median")
    """

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | str | None = None
    sheet: str | None = None
    drop: tuple[str, ...] = ()
    id: str | None = None
    missing: Literal["error", "model", "drop", "median"] | None = "error"
    encode: tuple[str, ...] = ()
    transpose: bool = False
    na: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            names = ", ".join(SEPARATORS)
            raise refusal(
                f"The separator is {self.sep!r}.",
                Remedy(f"give {{}} one character, or one of {names}", "sep"),
            )
        if self.decimal not in (None, ".", ","):
            raise refusal(f"The decimal mark is {self.decimal!r}.", *NAME_THE_MARK)
        if not self.header_lines and self.header not in (None, "none"):
            raise refusal(
                f"The header is {self.header!r}.",
                Remedy("give {} a line number from 1", "header"),
                Remedy("{}", header="none"),
            )
        if self.missing not in (None, "error", "model", "drop", "median"):
            raise refusal(
                f"There is no rule {self.missing!r} for missing values.",
                Remedy("give {} one of error, model, drop and median", "missing"),
            )
        for name in ("drop", "keep", "encode", "na"):
            columns = getattr(self, name)
            if isinstance(columns, str):
                raise ValueError(f"{name} takes a tuple of names: write {name}=({columns!r},).")

    @property
    def header_lines(self) -> range:
        """The lines that `header` names, if any."""
        lines = re.fullmatch(r"([1-9]\d*)(?:-(\d+))?", str(self.header))
        return range(int(lines[1]), int(lines[2] or lines[1]) + 1) if lines else range(0)

    @property
    def delimiter(self) -> str | None:
        """The character that `sep` stands for."""
        return None if self.sep is None else {**SEPARATORS, r"\t": "\t"}.get(self.sep, self.sep)


class Usual(NamedTuple):
    """A training file's dialect, which settles what another file leaves open.

    The encoding is for one that is not UTF-8. The decimal mark is for one with the same separator.
    """

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None


def check_limit(size: int, limit: int, unit: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if size > limit:
        raise ValueError(
            f"it holds more than {limit:,} {unit}, which is the limit. Split it, or load it in "
            "Python and pass the array to the classifier."
        )
