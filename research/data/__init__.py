"""Where rows come from: users' tables, public data sets and simulators."""

from importlib import import_module
from typing import TYPE_CHECKING

from sqda.data.reading.options import ReadOptions

__all__ = ["ReadOptions", "Table", "nonparanormal", "read_for_model", "read_training"]


if TYPE_CHECKING:
    from sqda.data.simulate import nonparanormal
    from sqda.data.tables import Table, read_for_model, read_training
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `sqda --help` does not wait for pandas."""
        if name not in __all__:
            raise AttributeError(f"module 'sqda.data' has no attribute {name!r}")
        module = "simulate" if name == "nonparanormal" else "tables"
        return getattr(import_module(f"sqda.data.{module}"), name)
