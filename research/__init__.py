"""Sparse quadratic discriminant analysis and community Bayes."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "DRDA",
    "DRDACV",
    "SQDA",
    "SQDACV",
    "AutoSQDA",
    "CommunityBayes",
    "CommunityBayesCV",
    "JointGraphicalLasso",
    "MixtureSQDA",
    "load",
    "save",
]

# A type checker must not see `__getattr__`, or it would accept any name.
if TYPE_CHECKING:
    from sqda.classifiers import (
        DRDA,
        DRDACV,
        SQDA,
        SQDACV,
        AutoSQDA,
        CommunityBayes,
        CommunityBayesCV,
        MixtureSQDA,
    )
    from sqda.graphs import JointGraphicalLasso
    from sqda.model_files import load, save

    __version__: str
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `sqda --help` does not wait for scikit-learn."""
        if name == "__version__":
            return import_module("importlib.metadata").version("sqda")
        if name not in __all__:
            raise AttributeError(f"module 'sqda' has no attribute {name!r}")
        homes = {"load": "model_files", "save": "model_files", "JointGraphicalLasso": "graphs"}
        return getattr(import_module(f"sqda.{homes.get(name, 'classifiers')}"), name)


def __dir__() -> list[str]:
    return __all__
