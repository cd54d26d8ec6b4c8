"""The scikit-learn classifiers."""

from sqda.classifiers.communities import (
    FeatureTree,
    feature_similarity,
    find_communities,
    rank_correlation,
)
from sqda.classifiers.community_bayes import CommunityBayes
from sqda.classifiers.community_bayes_cv import CommunityBayesCV
from sqda.classifiers.diagonal import DRDA, DRDACV
from sqda.classifiers.inputs import SmallClassWarning
from sqda.classifiers.selection import GridEdgeWarning
from sqda.classifiers.sparse import SQDA, SQDACV

__all__ = [
    "DRDA",
    "DRDACV",
    "SQDA",
    "SQDACV",
    "CommunityBayes",
    "CommunityBayesCV",
    "FeatureTree",
    "GridEdgeWarning",
    "SmallClassWarning",
    "feature_similarity",
    "find_communities",
    "rank_correlation",
]
