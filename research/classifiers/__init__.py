"""The scikit-learn classifiers."""

import sys

from sqda.classifiers.auto import AutoSQDA
from sqda.classifiers.communities import (
    FeatureTree,
    feature_similarity,
    find_communities,
    rank_correlation,
)
from sqda.classifiers.community_bayes import CommunityBayes
from sqda.classifiers.community_bayes_cv import CommunityBayesCV
from sqda.classifiers.diagonal import DRDA, DRDACV
from sqda.classifiers.mixture import MixtureSQDA
from sqda.classifiers.sparse import SQDA, SQDACV
from sqda.classifiers.tuning.scoring import NoSignalWarning
from sqda.estimators import features, gaussian
from sqda.estimators.inputs import SmallClassWarning
from sqda.estimators.parameters import GridEdgeWarning

# The `joblib.dump`s of earlier releases look for these modules here.
sys.modules["sqda.classifiers.features"] = features
sys.modules["sqda.classifiers.gaussian"] = gaussian

__all__ = [
    "DRDA",
    "DRDACV",
    "SQDA",
    "SQDACV",
    "AutoSQDA",
    "CommunityBayes",
    "CommunityBayesCV",
    "FeatureTree",
    "GridEdgeWarning",
    "MixtureSQDA",
    "NoSignalWarning",
    "SmallClassWarning",
    "feature_similarity",
    "find_communities",
    "rank_correlation",
]
