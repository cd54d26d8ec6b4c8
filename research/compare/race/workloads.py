"""The problems on which solvers are compared."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_iris

from sqda.data import datasets
from sqda.output.files import PathLike
from sqda.runtime.arrays import Floats
from sqda.runtime.messages import Remedy, refusal
from sqda.solvers import Problem
from sqda.solvers.inputs.checks import check_number
from sqda.solvers.inputs.covariances import class_moments
from sqda.solvers.penalties.matrix_penalty import AnyPenalty

_STAND_IN_ROWS = 100


@dataclass(frozen=True)
class Workload:
    """A table on which to race solvers.

    Parameters
    ----------
    name : str
        What the results call it.
    X, y : arrays of shape (N, p) and (N,)
        The rows and their classes.
    alpha : float
        λ / λ_max.
    ridge : float
        This multiple of the mean pooled variance is added to every variance.
    norm : EdgePenalty or MatrixPenalty, optional
        By default `GroupNorm()`.
    latent : float, optional
        μ, as for `Problem`.

    Raises
    ------
    ValueError
        If `alpha` or `ridge` is out of range.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sqda.compare import Workload
    >>> X, y = load_iris(return_X_y=True)
    >>> Workload("mine", X, y, alpha=0.2).problem().n_features
    4
    """

    name: str
    X: Any
    y: NDArray[Any]
    alpha: float = 0.1
    ridge: float = 0.0
    norm: AnyPenalty | None = None
    latent: float | None = None

    def __post_init__(self) -> None:
        check_number(self.ridge, "ridge")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha is {self.alpha}; give a number between 0 and 1.")

    def problem(self) -> Problem:
        """Return a new problem, which has screened nothing yet."""
        if not self.ridge:
            return Problem.from_samples(self.X, self.y, norm=self.norm, latent=self.latent)
        classes, codes = np.unique(self.y, return_inverse=True)
        moments = class_moments(np.asarray(self.X), codes, len(classes))
        S, counts = moments.covariances, moments.counts
        variance = np.average(S.diagonal().mean(axis=1), weights=counts)
        ridged = S.dense() + self.ridge * variance * np.eye(self.X.shape[1])
        return Problem(ridged, counts, norm=self.norm, latent=self.latent)

    def classes(self) -> list[Floats]:
        """Return each class's rows."""
        return [np.asarray(self.X, dtype=float)[self.y == label] for label in np.unique(self.y)]


@dataclass(frozen=True, kw_only=True)
class Posed(Workload):
    """A problem that was given as such. It has no rows, so `X` and `y` only give it a shape."""

    given: Problem

    @classmethod
    def of(cls, problem: Problem, name: str) -> "Posed":
        """Wrap a problem, at the usual λ."""
        y = np.arange(problem.n_classes).repeat(_STAND_IN_ROWS)
        X, norm = np.zeros((len(y), problem.n_features)), problem.penalty.norm
        return cls(name, X, y, norm=norm, latent=problem.latent, given=problem)

    def problem(self) -> Problem:
        given, penalty = self.given, self.given.penalty
        return Problem(
            given.covariances,
            given.counts,
            l1=penalty.l1,
            weights=penalty.weights,
            norm=self.norm,
            latent=self.latent,
        )


def chain(p: int = 500, seed: int = 0) -> Workload:
    """Draw 3 × 200 rows of AR(1) chains, with neighbour correlations from 0.3 to 0.7."""
    rng = np.random.default_rng(seed)
    rho, X = rng.uniform(0.3, 0.7, (p, 3, 1)), rng.normal(size=(p, 3, 200))
    for j in range(1, p):
        X[j] = rho[j] * X[j - 1] + np.sqrt(1 - rho[j] ** 2) * X[j]
    return Workload("chain", X.reshape(p, -1).T, np.repeat(np.arange(3), 200), 0.2)


def pooled(workload: Workload, p: int) -> Workload:
    """Return one class with the pooled covariance of the first p features: the graphical lasso."""
    X = np.vstack([rows[:, :p] - rows[:, :p].mean(axis=0) for rows in workload.classes()])
    if X.shape[1] < p or p < 2:
        raise ValueError(
            f"{workload.name} has {workload.X.shape[1]} features; ask for 2 to that many."
        )
    return Workload(f"{workload.name}:{p}", X, np.zeros(len(X)), ridge=workload.ridge)


def load_workload(name: str, data_dir: PathLike | None = None, seed: int = 0) -> Workload:
    """Return one of the workloads of `sqda compare`.

    Parameters
    ----------
    name : str
        "iris", "small-chain" and "chain" need no data files; "vowel", "digits", "phoneme" and
        "nci60" do. A name such as "phoneme:60" is one class, with the pooled covariance of the
        first 60 features.
    data_dir : path, optional
        Where to look for the files first.
    seed : int
        Seeds the chain's rows.

    Returns
    -------
    Workload
        At its usual λ.

    Raises
    ------
    ValueError
        If the name is unknown.
    FileNotFoundError
        If a file is absent, and cannot be downloaded.

    Examples
    --------
    >>> from sqda.compare import load_workload
    >>> load_workload("iris").problem().n_classes
    3
    """
    base, _, p = name.partition(":")
    if p.isdecimal():
        return pooled(load_workload(base, data_dir, seed), int(p))
    makers: dict[str, Callable[[], Workload]] = {
        "iris": lambda: Workload(name, *load_iris(return_X_y=True)),
        "vowel": lambda: Workload(name, *datasets.load_vowels(data_dir, range(1, 12))[0]),
        "digits": lambda: Workload(name, *datasets.load_digits(data_dir)[0]),
        "chain": lambda: chain(seed=seed),
        "small-chain": lambda: replace(chain(30, seed), name=name),
        "phoneme": lambda: Workload(name, *datasets.load_phoneme(data_dir)),
        "nci60": lambda: Workload(name, *datasets.load_nci60(data_dir, 5, 500), 0.02, 0.01),
    }
    if name not in makers:
        raise refusal(
            f"There is no workload {name!r}.",
            f"choose from {', '.join(makers)}",
            Remedy("if it is a file, name its column of classes with {}", "target"),
        )
    return makers[name]()
