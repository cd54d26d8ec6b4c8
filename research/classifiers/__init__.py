"""The scikit-learn classifiers."""

from sqda.classifiers.diagonal import DRDA, DRDACV
from sqda.classifiers.folds import GridEdgeWarning
from sqda.classifiers.inputs import SmallClassWarning
from sqda.classifiers.sparse import SQDA, SQDACV

__all__ = ["DRDA", "DRDACV", "SQDA", "SQDACV", "GridEdgeWarning", "SmallClassWarning"]
