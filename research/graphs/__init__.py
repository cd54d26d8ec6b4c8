"""The graph for its own sake: sparse precisions, with no classifier."""

from sqda.graphs.estimator import JointGraphicalLasso

__all__ = ["JointGraphicalLasso"]
