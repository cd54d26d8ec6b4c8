"""Tables whose true graph is known, most of them with nothing to find, for `compare.graphs`."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from sqda.compare.tables import with_missing_values
from sqda.data.datasets import fetch, load_spam
from sqda.data.simulate import nonparanormal, planted_graph, planted_precisions
from sqda.runtime.arrays import Floats, Indices


class Draw(NamedTuple):
    """Rows, their classes, any groups, and each class's true precision if that is known.

    With `as_matrix`, the graph is given only the classes' correlations, to two decimals.
    """

    X: Floats
    y: Indices
    groups: Indices | None = None
    precisions: Floats | None = None
    covariates: Any = None
    as_matrix: bool = False


Design: TypeAlias = Callable[[Generator], Draw]

# Of a table of genes, each draw takes so many.
_GENES = 500


def _labels(counts: Sequence[int]) -> Indices:
    return np.repeat(np.arange(len(counts)), counts)


def _independent(law: str, *shape: float, counts: Sequence[int], p: int) -> Design:
    return lambda rng: Draw(getattr(rng, law)(*shape, (sum(counts), p)), _labels(counts))


def _binary(rates: Sequence[float], counts: Sequence[int], p: int) -> Design:
    y = _labels(counts)
    chances = np.take(rates, y)[:, None]
    return lambda rng: Draw((rng.random((len(y), p)) < chances).astype(float), y)


def _heavy_rows(rng: Generator) -> Draw:
    """The columns are uncorrelated, but each row has its own scale: Student's multivariate t."""
    X = rng.normal(size=(200, 30)) / np.sqrt(rng.chisquare(3, (200, 1)))
    return Draw(X, _labels([100, 100]))


def _miscoded(rng: Generator) -> Draw:
    X = rng.integers(1, 6, (300, 20)).astype(float)
    X[0, :4], X[1, 4:7] = 99, -9
    return Draw(X, _labels([150, 150]))


def _subjects(rng: Generator, sizes: Sequence[int] | None, spanning: bool = False) -> Draw:
    """The rows of a subject share half of their variance."""
    own = np.ceil(rng.lognormal(1.2, 0.9, 40)).astype(int) if sizes is None else sizes
    groups = _labels(list(own))
    X = rng.normal(size=(len(own), 15))[groups] + rng.normal(size=(len(groups), 15))
    return Draw(X, (np.arange(len(X)) if spanning else groups) % 2, groups)


def _series(rng: Generator, block: int | None) -> Draw:
    X = lfilter([1], [1, -0.8], rng.normal(size=(550, 20)), axis=0)[50:]
    return Draw(X, _labels([250, 250]), None if block is None else np.arange(500) // block)


@cache
def _real_table(name: str) -> tuple[Any, Any]:
    if name == "spam":
        return load_spam()
    table = fetch(f"{name}.csv.gz").dropna()
    return table.drop(columns="label").to_numpy(float), table["label"].to_numpy()


def _shuffled(rng: Generator, name: str) -> Draw:
    X, labels = _real_table(name)
    X = np.asarray(X)[:, rng.permutation(X.shape[1])[:_GENES]]
    y = np.unique(labels, return_inverse=True)[1]
    for k in np.unique(y):
        X[y == k] = rng.permuted(X[y == k], axis=0)
    order = rng.permutation(len(y))
    return Draw(X[order], y[order])


def chain(
    rng: Generator,
    counts: Sequence[int],
    p: int = 20,
    *,
    heavy: Sequence[int] = (),
    skewed: bool = False,
    group_size: int = 1,
    last: float | None = None,
) -> Draw:
    """Draw classes that share a chain graph, each with its own means and variances.

    The classes in `heavy` are Student's t. Rows come `group_size` at a time, and share half of
    their variance. With `last`, the first edge is that in the last class, and .35 in the others.
    """
    thetas = planted_precisions(planted_graph("chain", p, rng), 1, rng).repeat(len(counts), axis=0)
    rows = []
    for k, (n, theta) in enumerate(zip(counts, thetas, strict=True)):
        if last is not None:
            partial_correlation = last if k == len(counts) - 1 else 0.35
            theta[0, 1] = theta[1, 0] = -partial_correlation * np.sqrt(theta[0, 0] * theta[1, 1])
        z = rng.normal(size=(n, p))
        if group_size > 1:
            z += rng.normal(size=(n // group_size, p)).repeat(group_size, axis=0)
        z = z @ np.linalg.inv(np.linalg.cholesky(theta))
        if k in heavy:
            z /= np.sqrt(rng.chisquare(3, (n, 1)))
        rows.append((np.exp(z) if skewed else z) * rng.uniform(0.5, 2, p) + rng.normal(size=p))
    groups = np.arange(sum(counts)) // group_size if group_size > 1 else None
    return Draw(np.vstack(rows), _labels(counts), groups, thetas)


def planted(rng: Generator, kind: str, p: int, counts: Sequence[int]) -> Draw:
    """Draw Gaussian classes on a planted graph. An edge has its own size in each class."""
    thetas = planted_precisions(planted_graph(kind, p, rng), len(counts), rng)
    X, y = nonparanormal(np.zeros((len(counts), p)), np.linalg.inv(thetas), counts, seed=rng)
    return Draw(X, y, None, thetas)


def _markov(rng: Generator, rho: float, counts: Sequence[int], p: int = 50) -> Draw:
    """Neighbouring features have the correlation `rho`, as the points of a curve do."""
    covariance = rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    theta = np.tril(np.triu(np.linalg.inv(covariance), -1), 1)
    X = rng.normal(size=(sum(counts), p)) @ np.linalg.cholesky(covariance).T
    return Draw(X, _labels(counts), None, np.array([theta] * len(counts)))


def _with_a_sum(rng: Generator, law: str, *shape: float) -> Draw:
    X = getattr(rng, law)(*shape, (200, 12))
    return Draw(np.column_stack([X, X[:, :3].sum(axis=1)]), _labels([100, 100]))


def _lacking(design: Design, where: str = "anywhere") -> Design:
    """Remove a fifth of the cells, or those that `where` names."""

    def draw(rng: Generator) -> Draw:
        whole = design(rng)
        X = with_missing_values(whole.X, rng, dependent="dependent" in where)
        if "first class" in where:
            X = np.where(whole.y[:, None] == 0, X, whole.X)
        elif where == "unevenly":  # from none of a column to nine tenths, in the same rows
            X = np.where(rng.random((len(X), 1)) < np.linspace(0, 0.9, X.shape[1]), np.nan, whole.X)
        elif where == "whole groups":
            X = np.where(np.isnan(X[np.asarray(whole.groups)]), np.nan, whole.X)
        return whole._replace(X=X)

    return draw


def _matrix(counts: Sequence[int], p: int) -> Design:
    rows = _independent("normal", 0, 1, counts=counts, p=p)
    return lambda rng: rows(rng)._replace(as_matrix=True)


def _confounded(design: Design, n_batches: int, skewed: bool = False) -> Design:
    """Add to every column an effect of age and of batch, which go by any groups."""

    def draw(rng: Generator) -> Draw:
        clean = design(rng)
        n, p = clean.X.shape
        units = np.arange(n) if clean.groups is None else clean.groups
        age = np.take(rng.uniform(20, 80, n), units)
        batch = np.take(rng.integers(n_batches, size=n), units)
        X = clean.X + np.outer(age / 20, rng.normal(size=p))
        X += rng.normal(size=(n_batches, p))[batch]
        covariates = pd.DataFrame({"age": age, "batch": pd.Categorical(batch)})
        return clean._replace(X=np.exp(X / 2) if skewed else X, covariates=covariates)

    return draw


def _on_a_random_graph(rng: Generator, n: int, law: str) -> Draw:
    """Draw rows that are Gaussian on a random graph of 30 features, until the `law` bends them."""
    draw = planted(rng, "random", 30, [n])
    if law == "log-normal":
        return draw._replace(X=np.exp(draw.X))
    if law == "answers 1 to 5":
        return draw._replace(X=np.digitize(draw.X, [-np.inf, -1, 0, 0.5, 1.2]).astype(float))
    return draw._replace(X=draw.X / np.sqrt(rng.chisquare(3, (n, 1))))


def skewed_answers(rng: Generator, n: int) -> Draw:
    """Draw nine answers, mostly 0, that measure one trait. Every pair is an edge."""
    z = 0.75 * rng.normal(size=(n, 1)) + 0.66 * rng.normal(size=(n, 9))
    answers = np.digitize(z, [0.7, 1.3, 1.7]).astype(float)
    return Draw(answers, _labels([n]), None, np.ones((1, 9, 9)))


def with_factors(rng: Generator, n: int, n_factors: int, link: float = 0.4) -> Draw:
    """Draw a chain of 30 whose partial correlations are `link`, and add hidden factors to it."""
    theta = np.eye(30) - link * (np.eye(30, k=1) + np.eye(30, k=-1))
    X = rng.normal(size=(n, 30)) @ np.linalg.inv(np.linalg.cholesky(theta))
    X += rng.normal(size=(n, n_factors)) @ rng.normal(size=(n_factors, 30))
    return Draw(X, _labels([n]), None, theta[None])


_NOISE = _independent("normal", 0, 1, counts=[100, 100], p=30)
_SUBJECTS = partial(_subjects, sizes=[5] * 40)
_CHAIN = partial(chain, counts=[200, 200])
# No pair is an edge, and none differs between the classes.
NULLS: dict[str, Design] = {
    "Gaussian, 30 × 200": _independent("normal", 0, 1, counts=[30], p=200),
    "Gaussian, 100 × 200": _independent("normal", 0, 1, counts=[100], p=200),
    "Gaussian, 20 + 20 × 200": _independent("normal", 0, 1, counts=[20, 20], p=200),
    "Gaussian, 180 + 20 × 20": _independent("normal", 0, 1, counts=[180, 20], p=20),
    "Gaussian, 50 + 50 × 4": _independent("normal", 0, 1, counts=[50, 50], p=4),
    "counts, 65 + 65 × 100": _independent("negative_binomial", 0.2, 0.01, counts=[65, 65], p=100),
    "log-normal, 100 + 30 × 100": _independent("lognormal", 0, 1, counts=[100, 30], p=100),
    "columns of t₃, 100 + 100 × 30": _independent("standard_t", 3, counts=[100, 100], p=30),
    "rows of t₃, 100 + 100 × 30": _heavy_rows,
    "0/1 at rates .4 and .05, 200 + 200 × 20": _binary([0.4, 0.05], [200, 200], 20),
    "0/1 at a rate of .02, 500 × 100": _binary([0.02], [500], 100),
    "0/1 at a rate of .02, 700 + 700 × 20": _binary([0.02, 0.02], [700, 700], 20),
    "answers 1 to 5, with cells coded 99 and −9": _miscoded,
    "40 subjects of 5 rows": _SUBJECTS,
    "40 subjects of unequal sizes": partial(_subjects, sizes=None),
    "12 subjects of 20 rows, in both classes": partial(_subjects, sizes=[20] * 12, spanning=True),
    "AR(0.8) series, in blocks of 40": partial(_series, block=40),
    "AR(0.8) series, with no groups": partial(_series, block=None),
    **{f"{name}, shuffled": partial(_shuffled, name=name) for name in ("bfi", "spam", "khan")},
    "a fifth missing, 100 + 100 × 30": _lacking(_NOISE),
    "the same, depending on other columns": _lacking(_NOISE, "dependent"),
    "the same, in one class alone": _lacking(_NOISE, "first class, dependent"),
    "0 to 90% of a column missing, 100 + 100 × 30": _lacking(_NOISE, "unevenly"),
    "a fifth missing, 40 × 100": _lacking(_independent("normal", 0, 1, counts=[40], p=100)),
    "a fifth missing, log-normal": _lacking(
        _independent("lognormal", 0, 1, counts=[100, 100], p=30)
    ),
    "40 subjects, who each lack a fifth of the columns": _lacking(_SUBJECTS, "whole groups"),
    "a rounded matrix, 200 × 30": _matrix([200], 30),
    "a rounded matrix, 30 × 100": _matrix([30], 100),
    "rounded matrices, 100 + 40 × 30": _matrix([100, 40], 30),
    "age and 3 batches, 100 + 100 × 30": _confounded(_NOISE, 3),
    "age and 30 batches, 100 + 100 × 30": _confounded(_NOISE, 30),
    "age and 5 batches of 40 subjects": _confounded(_SUBJECTS, 5),
    "age and 3 batches, a fifth missing": _lacking(_confounded(_NOISE, 3)),
    "age and 3 batches that multiply, log-normal": _confounded(_NOISE, 3, skewed=True),
}
# There are edges, and none differs between the classes.
ALIKE: dict[str, Design] = {
    "100 + 100 rows": partial(chain, counts=[100, 100]),
    "180 + 20 rows": partial(chain, counts=[180, 20]),
    "2,000 + 2,000 rows": partial(chain, counts=[2000, 2000]),
    "25 + 15 rows, p = 60": partial(chain, counts=[25, 15], p=60),
    "five classes of 10 to 160 rows": partial(chain, counts=[10, 20, 40, 80, 160]),
    "180 + 20 rows of t₃": partial(chain, counts=[180, 20], heavy=[0, 1]),
    "180 Gaussian rows, 20 of t₃": partial(chain, counts=[180, 20], heavy=[1]),
    "180 + 20 log-normal rows": partial(chain, counts=[180, 20], skewed=True),
    "150 + 50 rows, in groups of 5": partial(chain, counts=[150, 50], group_size=5),
    "neighbours correlated .9, 100 + 100 rows": partial(_markov, rho=0.9, counts=[100, 100]),
    "neighbours correlated .97, 60 rows": partial(_markov, rho=0.97, counts=[60]),
    "a Gaussian column is the sum of three": lambda rng: _with_a_sum(rng, "normal", 0, 1),
    "a uniform column is the sum of three": lambda rng: _with_a_sum(rng, "uniform", 0, 1),
    "200 + 200 rows, a fifth missing": _lacking(_CHAIN),
    "200 + 200 rows, a fifth of one class missing": _lacking(_CHAIN, "first class"),
    "2,000 + 2,000 rows, the same depending on other columns": _lacking(
        partial(chain, counts=[2000, 2000]), "first class, dependent"
    ),
    "200 + 200 rows, age and 30 batches": _confounded(_CHAIN, 30),
}
# The first edge differs between the classes, or else every edge differs a little.
DIFFERING: dict[str, Design] = {
    ".35 against −.35, 100 + 100 rows": partial(chain, counts=[100, 100], last=-0.35),
    "the same, rows of t₃": partial(chain, counts=[100, 100], last=-0.35, heavy=[0, 1]),
    ".35 against −.35, 180 + 20 rows": partial(chain, counts=[180, 20], last=-0.35),
    ".35 against 0, 100 + 100 rows": partial(chain, counts=[100, 100], last=0),
    ".35 against 0, 400 + 400 rows": partial(chain, counts=[400, 400], last=0),
    **{
        f"{kind}, p = 50, {' + '.join(map(str, counts))} rows": partial(
            planted, kind=kind, p=50, counts=counts
        )
        for kind in ("hubs", "random")
        for counts in ([100] * 3, [100])
    },
}
_GROWING_SIZES = (300, 1000, 5000, 20_000)
# There are edges to find, in rows that are not Gaussian.
GROWING: dict[str, Design] = {
    **{
        f"{law}, {n:,} rows": partial(_on_a_random_graph, n=n, law=law)
        for law in ("log-normal", "answers 1 to 5", "rows of t₃")
        for n in _GROWING_SIZES
    },
    **{f"skewed answers, {n:,} rows": partial(skewed_answers, n=n) for n in _GROWING_SIZES},
}
HIDDEN: dict[str, Design] = {
    "a chain and two factors, 2,000 rows": partial(with_factors, n=2000, n_factors=2),
    "a chain and two factors, 300 rows": partial(with_factors, n=300, n_factors=2),
    "a chain and five factors, 2,000 rows": partial(with_factors, n=2000, n_factors=5),
    "two factors alone, 500 rows": partial(with_factors, n=500, n_factors=2, link=0),
    "a chain alone, 2,000 rows": partial(with_factors, n=2000, n_factors=0),
    "noise, 100 rows": partial(with_factors, n=100, n_factors=0, link=0),
    "neighbours correlated .97, 100 rows": partial(_markov, rho=0.97, counts=[100], p=30),
    "hubs, 300 + 300 rows": partial(planted, kind="hubs", p=30, counts=[300, 300]),
}
