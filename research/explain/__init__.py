"""What a fitted model says about its features. The plots are in `sqda.explain.plots`."""

from sqda.explain.predictions import predict_table
from sqda.explain.report import write_report
from sqda.explain.structure import communities, export_graph, interactions

__all__ = ["communities", "export_graph", "interactions", "predict_table", "write_report"]
