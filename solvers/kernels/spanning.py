"""The compiled loops of `screening`: the pairs' levels, and Prim's and Kruskal's algorithms."""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.compiling import intp, kernel, leaf, uintp
from sqda.solvers.kernels.simd import transpose_into

# The strongest link of a node that has joined the tree, and of one that has no link yet. As with
# the levels, which are not negative, their bits have their order, and integers' maxima vectorise.
_JOINED, _UNSEEN = -1.0, -2.0


@kernel
def group_levels(tile: Floats, n: Floats, l1: float) -> Floats:
    """Return the S̃ of a tile of the covariances, under the group norm with no weights."""
    K, n_rows, n_columns = tile.shape
    levels = np.empty((n_rows, n_columns))
    for i in range(uintp(n_rows)):
        for j in range(uintp(n_columns)):
            levels[i, j] = 0.0
        for k in range(K):
            size = n[k]
            for j in range(uintp(n_columns)):
                beyond = size * abs(tile[k, i, j]) - l1
                levels[i, j] += beyond * beyond if beyond > 0 else 0.0
        for j in range(uintp(n_columns)):
            levels[i, j] = np.sqrt(levels[i, j])
    return levels


@kernel
def prim(tile: Floats, top: int, left: int) -> tuple[Indices, Floats]:
    """Return a maximum spanning tree of the graph between a tile's rows and its columns."""
    n_rows, n_columns = tile.shape
    # A tile on the diagonal is a graph on one set of features; any other, on two.
    first_column = 0 if top == left else n_rows
    n, turned = first_column + n_columns, np.empty((n_columns, first_column))
    transpose_into(turned, tile, intp(0), intp(first_column), intp(0), n_columns)
    feature, link, best = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(n)
    for node in range(n):
        feature[node] = top + node if node < first_column else left + node - first_column
        best[node], link[node] = _UNSEEN, 0
    pairs, levels = np.empty((n - 1, 2), np.intp), np.empty(n - 1)
    node, keys = intp(0), best.view(np.int64)
    for step in range(n - 1):
        best[node] = _JOINED
        row = tile[node] if node < n_rows else turned[node - first_column]
        offset = uintp(first_column if node < n_rows else 0)
        for c in range(uintp(len(row))):
            level, known = abs(row[c]), best[offset + c]
            if (level > known) & (known != _JOINED):
                best[offset + c], link[offset + c] = level, node
        key, node = keys[0], n
        for other in range(uintp(n)):
            key = max(key, keys[other])
        for other in range(uintp(n)):
            node = min(node, intp(other) if keys[other] == key else n)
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
