"""The compiled loops of `forest`: Prim's and Kruskal's algorithms."""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import kernel, leaf


@kernel
def prim(tile: Floats, top: int, left: int) -> tuple[Indices, Floats]:
    """Return a maximum spanning tree of the graph between a tile's rows and its columns."""
    n_rows, n_columns = tile.shape
    # A tile on the diagonal is a graph on one set of features; any other, on two.
    first_column = 0 if top == left else n_rows
    n = first_column + n_columns
    feature, link = np.empty(n, np.intp), np.empty(n, np.intp)
    best = np.empty(n)  # the strongest link to the tree; −2 once a node has joined it
    for node in range(n):
        feature[node] = top + node if node < first_column else left + node - first_column
        best[node], link[node] = -1.0, 0
    pairs, levels = np.empty((n - 1, 2), np.intp), np.empty(n - 1)
    node = 0
    for step in range(n - 1):
        best[node] = -2.0
        if node < n_rows:
            for c in range(n_columns):
                if tile[node, c] > best[first_column + c] > -2.0:
                    best[first_column + c], link[first_column + c] = tile[node, c], node
        else:
            for r in range(n_rows):
                if tile[r, node - first_column] > best[r] > -2.0:
                    best[r], link[r] = tile[r, node - first_column], node
        for other in range(n):
            if best[other] > best[node]:
                node = other
        pairs[step, 0], pairs[step, 1] = feature[link[node]], feature[node]
        levels[step] = best[node]
    return pairs, levels


@kernel
def kruskal(n: int, pairs: Indices) -> tuple[Indices, Indices]:
    """Join pairs in order. Return the size that each made (0 for a cycle), and the labels."""
    parent, size, made = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(len(pairs), np.intp)
    for i in range(n):
        parent[i], size[i] = i, 1
    for e in range(len(pairs)):
        made[e] = 0
        a, b = _root(parent, pairs[e, 0]), _root(parent, pairs[e, 1])
        if a != b:
            parent[max(a, b)] = min(a, b)
            made[e] = size[min(a, b)] = size[a] + size[b]
    labels, n_labels = np.empty(n, np.intp), 0
    for i in range(n):
        if parent[i] == i:
            labels[i] = n_labels
            n_labels += 1
        else:
            labels[i] = labels[parent[i]]
    return made, labels


@leaf
def _root(parent: Indices, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
