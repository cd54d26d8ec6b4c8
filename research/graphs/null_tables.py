"""Measure what chance alone does to a table's correlations.

A null table is the user's own, with the dependence between its columns removed, in two ways:

- Each column is shuffled within each class. That keeps its skew and its ties.
- Each column's sign is flipped at random in each group of rows. That keeps groups, of any sizes,
  and rows that are extreme in several columns at once.

A pair with the correlations r_k *gains* −Σ_k (n_k − 2.5) log(1 − r_k²) as an edge. For Gaussian
rows that is χ² with K degrees of freedom; skewed columns, outliers and groups make it far larger.

With missing values, a null correlation is scaled to the noise that complete rows would give it, as
the rules scale the real ones.
"""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sqda.estimators.features import mid_ranks, shuffled
from sqda.graphs.covariates import share_of_groups
from sqda.graphs.mixture import Tally, cells_of, gains_of
from sqda.graphs.rows import ClassRows, Sample, standardized
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks, stop_if_abandoned
from sqda.solvers.inputs.checks import has_missing
from sqda.solvers.inputs.covariances import TILE

# One class's correlations in a null table, between two runs of columns.
Correlations: TypeAlias = Callable[[slice, slice], NDArray[Any]]
# Draws `DRAWS` null tables of some classes.
Kind: TypeAlias = Callable[[list[ClassRows], np.random.Generator], Iterator[list[Correlations]]]

# The number of null tables of each kind. With nine, a table of pure noise looks stronger than all
# of them one time in ten.
DRAWS = 9
# Correlations are shrunk by this share, which bounds what collinear features can gain.
SHRINKAGE = 1e-3
_MOST_SAMPLED_COLUMNS = 200


class Chance(NamedTuple):
    """The null tables' largest `profits`, and a mean table's `tallies` by kind.

    The `counts` n_k are the independent rows that the classes are worth. A profit is a gain less
    Σ_k log n_k. They are those of all `DRAWS` tables, in decreasing order, and at each rank the
    worse of the two kinds.
    """

    counts: Floats
    profits: Floats
    tallies: list[Tally]


def effective_counts(classes: list[ClassRows], counts: Floats, seed: int) -> Floats:
    """Return how many independent rows would give correlations as noisy as these groups do."""
    rng, worth = np.random.default_rng(seed), []
    for rows in classes:
        varying = np.flatnonzero(np.nan_to_num(rows.values).any(axis=0))
        if rows.n_groups < 3 or len(varying) < 2:
            worth.append(float(rows.n_groups))
            continue
        kept = rng.permutation(varying)[:_MOST_SAMPLED_COLUMNS]
        tables, whole = _flipped([rows._replace(values=rows.values[:, kept])], rng), slice(None)
        draws = [table(whole, whole)[np.triu_indices(len(kept), 1)] for (table,) in tables]
        least = rows.n_groups * share_of_groups(rows.design, rows.groups)
        worth.append(max(1 + 1 / (np.mean(np.square(draws)) + 1e-12), least))
    return np.minimum(counts, worth)


def measure_chance(
    sample: Sample, seed: int, n_jobs: int | None, *, shared: bool = True, tally: bool = False
) -> Chance:
    """Draw the sample's null tables.

    Unless the classes have `shared` edges, a pair is charged only in the classes where it gains.
    The tallies are empty unless they are asked for.
    """
    classes, counts = sample.null_rows(seed), sample.summary.counts
    if sample.has_groups:
        counts = effective_counts(classes, counts, seed)
    p = classes[0].values.shape[1]
    most = 10_000 + 10 * p
    sizes = [min(n, len(rows.values)) for n, rows in zip(counts.tolist(), classes, strict=True)]
    prices = np.log(np.maximum(counts, 1)).tolist()
    directions = np.sqrt(counts / counts.sum()).tolist()

    def measure(table: list[Correlations], rows: slice, columns: slice) -> tuple[Any, Any]:
        """Return the profits of one tile's pairs, and any cells."""
        stop_if_abandoned()
        profits, along, gains = 0, 0, 0
        pairs = _upper(min(TILE, p - rows.start)) if rows == columns else slice(None)
        for k, correlations in enumerate(table):
            r = correlations(rows, columns).ravel()[pairs]
            gain = gains_of((1 - SHRINKAGE) * r.clip(-1, 1), sizes[k])
            profits += gain - prices[k] if shared else np.maximum(gain - prices[k], 0)
            if tally:
                along, gains = along + directions[k] * np.copysign(np.sqrt(gain), r), gains + gain
        return profits, cells_of(along, gains) if tally else []

    def draw_all(kind: Kind) -> tuple[Floats, Tally]:
        best, cells = np.zeros(most), []
        runs = [slice(start, start + TILE) for start in range(0, p, TILE)]
        for table in kind(classes, np.random.default_rng(seed)):
            for rows, columns in combinations_with_replacement(runs, 2):
                profits, own_cells = measure(table, rows, columns)
                best = np.sort(np.append(best, profits[profits > best[0]]))[-most:]
                cells.append(own_cells)
        held, pairs = np.unique(np.concatenate(cells), return_counts=True)
        return best[::-1], Tally(held, pairs / DRAWS)

    done = run_tasks(draw_all, [(_shuffled,), (_flipped,)], "Null tables", n_jobs)
    profits, tallies = zip(*done, strict=True)
    return Chance(counts, np.max(profits, axis=0), list(tallies))


def _upper(size: int) -> Indices:
    """Return the flat positions of a square tile's pairs i < j."""
    return np.flatnonzero(~np.tri(size, dtype=bool))


def _shuffled(classes: list[ClassRows], rng: np.random.Generator) -> Iterator[list[Correlations]]:
    def correlations_of(table: NDArray[Any]) -> Correlations:
        return lambda a, b: table[:, a].T @ table[:, b]

    columns = [_unit_columns(rows.values) for rows in classes]
    for _ in range(DRAWS):
        yield [correlations_of(shuffled(z, rng)) for z in columns]


def _flipped(classes: list[ClassRows], rng: np.random.Generator) -> Iterator[list[Correlations]]:
    """A group that spans classes has the same signs in each."""
    flippers, p = list(map(_flipper, classes)), classes[0].values.shape[1]
    n_groups = max(rows.groups.max() for rows in classes) + 1
    for _ in range(DRAWS):
        flips = rng.integers(2, size=(n_groups, p), dtype=bool)
        yield [flipper(flips) for flipper in flippers]


def _flipper(rows: ClassRows) -> Callable[[NDArray[np.bool_]], Correlations]:
    """A true correlation must not count as noise, so it is taken out of each row's product.

    A strong one still scatters those products. It shows in the ranks, as an outlier's does not,
    and so they damp it.
    """
    z, (n, p) = _unit_columns(rows.values), rows.values.shape
    ranks = _unit_columns(standardized(mid_ranks(rows.values)))
    n_groups = rows.n_groups
    # Centring the columns, and then the products, each take one group's worth of the noise. So
    # does a covariate that goes by group. Of single rows the shuffles measure it.
    left = max(n_groups - 2, 1) * share_of_groups(rows.design, rows.groups)
    restored = (n_groups / left) ** 0.5 if n_groups < n else 1.0
    seen = _unit_columns(1.0 - np.isnan(rows.values)) if has_missing(rows.values) else None
    roots = np.sqrt(np.isfinite(rows.values).sum(axis=0), dtype=np.float32)

    def fixed_parts(a: slice, b: slice) -> tuple[Any, Any]:
        """Return the true correlations and a factor for the noise, which no draw changes."""
        # Columns that are missing in the same rows overlap more than shuffled ones do.
        overlap: Any = 1 if seen is None else (seen[:, a].T @ seen[:, b]).clip(1e-6)
        damping = 1 - np.square(np.square(ranks[:, a].T @ ranks[:, b]))
        excess = 1 if seen is None else n * overlap / np.outer(roots[a], roots[b]).clip(1)
        return z[:, a].T @ z[:, b] / overlap, restored * damping / excess**0.5

    only_tile = fixed_parts(slice(None), slice(None)) if p <= TILE else None

    def draw(flips: NDArray[np.bool_]) -> Correlations:
        signs = np.float32(2) * flips[rows.groups] - 1
        flipped = z * signs
        signs = signs * n**-0.5 if seen is None else signs * seen

        def correlations(a: slice, b: slice) -> NDArray[Any]:
            true, factor = only_tile or fixed_parts(a, b)
            noise = flipped[:, a].T @ flipped[:, b] - true * (signs[:, a].T @ signs[:, b])
            return np.asarray(factor * noise)

        return correlations

    return draw


def _unit_columns(values: Floats) -> NDArray[np.float32]:
    filled = np.nan_to_num(values)
    return np.asarray(filled / np.maximum(np.sqrt((filled**2).sum(axis=0)), 1e-12), np.float32)
