"""What a user can say about a file, and how large it may be. Importing this costs nothing."""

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
    header : int or "none", optional
        The line that holds the names, counted from 1.
    sheet : str, optional
        The sheet of a workbook.
    drop : tuple of str
        The columns to leave out.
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
    header: int | Literal["none"] | None = None
    sheet: str | None = None
    drop: tuple[str, ...] = ()
    id: str | None = None
    missing: Literal["error", "model", "drop", "median"] | None = "error"
    encode: tuple[str, ...] = ()
    transpose: bool = False
    na: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            names = ", ".join(SEPARATORS)
            raise refusal(
                f"The separator is {self.sep!r}.",
                Remedy(f"give {{}} one character, or one of {names}", "sep"),
            )
        if self.decimal not in (None, ".", ","):
            raise refusal(f"The decimal mark is {self.decimal!r}.", *NAME_THE_MARK)
        is_line = isinstance(self.header, int) and self.header >= 1
        if not is_line and self.header not in (None, "none"):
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
        for name, columns in (("drop", self.drop), ("encode", self.encode), ("na", self.na)):
            if isinstance(columns, str):
                raise ValueError(f"{name} takes a tuple of names: write {name}=({columns!r},).")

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
