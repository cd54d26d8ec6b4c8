"""What a fitted model says about its features. The plots are in `sqda.explain.plots`."""

from sqda.explain.report import write_report
from sqda.explain.significance import class_differences, edge_tests
from sqda.explain.stability import edge_stability
from sqda.explain.structure import centrality, communities, export_graph, interactions
from sqda.explain.terms import contributions, importance, predict_table

__all__ = [
    "centrality",
    "class_differences",
    "communities",
    "contributions",
    "edge_stability",
    "edge_tests",
    "export_graph",
    "importance",
    "interactions",
    "predict_table",
    "write_report",
]
