"""What release 66195e2 exports, and what its commands print as JSON.

Never adapt it to a later release. `python v3_exports.py FOLDER`, run under 66195e2, wrote
v3-exports.json.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from sqda import SQDA, CommunityBayes, JointGraphicalLasso
from sqda.cli import main
from sqda.explain import export_graph
from sqda.solvers import DifferenceNorm

X, y = load_wine(return_X_y=True, as_frame=True)
# The classes are interleaved. Each has ten rows a feature, so the edges' tests are the textbook's.
ORDER = np.arange(len(y)) * 61 % len(y)
X, y = X.iloc[ORDER, [0, 1, 6, 9]], y.iloc[ORDER]
# The first two names have the same GraphML id, unless one is changed.
X.columns = ["malic_acid", "malic acid", "flavanoids (g/l)", "colour"]
TABLE = "wine.csv --target kind --jobs 1"
MATRIX = "matrix.csv --rows 178"
GRID = "--alpha 0.3 --ridge 0.1 --pooling 0 --cv 3"


def read_csv(file):
    table = pd.read_csv(file)
    return {"columns": list(table), "rows": table.to_dict("records")}


def read_graphml(file):
    graph = nx.read_graphml(file)
    edges = {" ".join(sorted(ends)): values for ends, values in graph.edges.items()}
    return {"graph": graph.graph, "nodes": dict(graph.nodes), "edges": edges}


READERS = {"csv": read_csv, "graphml": read_graphml}


def command(line):
    arguments, sys.argv = sys.argv, ["sqda", *line.split(), "--json"]
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        try:
            main()
        finally:
            sys.argv = arguments
    return json.loads(out.getvalue())


def exporting(line):
    """Return what a command prints, and each file that it can export."""
    found = {}
    for ending, read in READERS.items():
        found["json"] = command(f"{line} --export graph.{ending}")
        found[ending] = read(f"graph.{ending}")
    return found


def exported(model):
    """Return each file that Python exports for a model."""
    model.fit(X, y)
    found = {}
    for ending, read in READERS.items():
        export_graph(model, f"graph.{ending}")
        found[ending] = read(f"graph.{ending}")
    return found


def predicting():
    printed = command("predict model new.csv --why --top 2 -o answers.csv")
    return {"json": printed, "csv": read_csv("answers.csv")}


def write_inputs():
    """Write the tables and the models that the cases read."""
    wine = X.assign(kind=y)
    wine.to_csv("wine.csv", index=False)
    wine[:3].to_csv("new.csv", index=False)
    wine[y == 1].drop(columns="kind").to_csv("one.csv", index=False)
    X.corr().round(2).to_csv("matrix.csv")
    command(f"fit {TABLE} {GRID} --model sqda -o model")
    command(f"fit {TABLE} {GRID} -o auto")


# The parameters are given, so the values must stay.
GIVEN = {
    "python": lambda: exported(SQDA(0.3)),
    "python differences": lambda: exported(SQDA(0.3, norm=DifferenceNorm())),
    "python community": lambda: exported(CommunityBayes(SQDA(0.3), n_communities=2)),
    "python latent": lambda: exported(JointGraphicalLasso(0.3, latent=0.5)),
    "fit sqda": lambda: command(f"fit {TABLE} {GRID} --model sqda --test new.csv"),
    "fit drda": lambda: command(f"fit {TABLE} {GRID} --model drda"),
    "predict": predicting,
    "explain": lambda: exporting("explain model"),
    "explain data": lambda: exporting("explain model --data wine.csv --jobs 1"),
    "graph": lambda: exporting(f"graph {TABLE} --alpha 0.3 --evidence"),
    "graph one class": lambda: exporting("graph one.csv --alpha 0.3 --jobs 1"),
    "graph ebic": lambda: exporting(f"graph {TABLE} --alpha ebic --gamma 0.5"),
    "matrix": lambda: exporting(f"graph {MATRIX} --alpha 0.3"),
    "matrix ebic": lambda: exporting(f"graph {MATRIX} --alpha ebic --gamma 0.5"),
}
# sqda chooses, and a later release may choose better. Only the names must stay.
CHOSEN = {
    "fit auto": lambda: command(f"fit {TABLE} {GRID}"),
    "fit community": lambda: command(f"fit {TABLE} --cv 3 --model community"),
    "select": lambda: command("select auto --best"),
    "graph default": lambda: exporting(f"graph {TABLE}"),
    "matrix default": lambda: exporting(f"graph {MATRIX}"),
    "demo": lambda: command("demo"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    out = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        found = {name: case() for name, case in (GIVEN | CHOSEN).items()}
    (out / "v3-exports.json").write_text(json.dumps(found) + "\n")
