"""How many rows single linkage needs to find the communities. Ours, and not the paper's theorem.

It succeeds if every feature has a true link above T, the strongest false one. In units of a false
correlation's standard error, with w_k the classes' sizes over their mean,

    a false link² is Σ_k w_k Z_k²,      and a true one Σ_k w_k (μ_k + Z_k)²,
    μ_k = √(n_k − 3) atanh(ρ_k) / (π / 3).

T is taken as the largest of p (p − m) / 2 independent false links. A true link is taken as normal,
with the variance σ² = Σ w_k² μ_k² / Σ w_k μ_k² and the mean μ = √(Σ w_k μ_k² + K − σ²). Two that
share a feature have the correlation γ = ρ (2 + 3ρ) / (2 (1 + ρ)²), for the largest |ρ_k|. Then

    P(recovery) ≈ E_T (1 − E_u Φ(((T − μ) / σ − √γ u) / √(1 − γ))^(m − 1))^p,      u ~ N(0, 1).

A chain, or a pair, needs every one of its links: E_T Φ((μ − T) / σ)^(p − L). No constant is fitted.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr, ndtri
from scipy.stats import qmc

from sqda.estimators.parameters import check_whole
from sqda.runtime.arrays import Floats

# Fisher's z of n rows has the variance 1 / (n − 3).
_FEWEST_ROWS = 4
_MOST_ROWS = 1e15


def recovery_probability(
    n: ArrayLike,
    *,
    p: int,
    size: int,
    rho: ArrayLike,
    n_classes: int | None = None,
    chain: bool = False,
) -> float:
    """Return the approximate chance that single linkage, cut at the true number, is exactly right.

    docs/theory.md compares it with simulation, and says where it is untested.

    Parameters
    ----------
    n : number, or one for each class
        The rows of a class.
    p, size : int
        The number of features, and of those in each community.
    rho : number, or one for each class
        The correlation within a community. Its sign does not matter.
    n_classes : int, optional
        By default the length of `n` or `rho`, or else 2.
    chain : bool
        Whether only neighbours in a community correlate, and not every pair.

    Returns
    -------
    float
        The chance.

    Raises
    ------
    ValueError
        If a class has fewer than four rows, or `p` does not hold two communities.

    Examples
    --------
    >>> from sqda.theory_checks import recovery_probability
    >>> round(recovery_probability(205, p=100, size=5, rho=0.3), 2)
    0.95
    """
    counts, correlations = _by_class(n, rho, n_classes)
    if not (np.isfinite(counts) & (counts >= _FEWEST_ROWS)).all():
        raise ValueError(f"n is {n!r}; give each class at least {_FEWEST_ROWS} rows.")
    return _curve(counts / counts.min(), correlations, p, size, chain)(counts.min())


def rows_needed(
    *,
    p: int,
    size: int,
    rho: ArrayLike,
    n_classes: int | None = None,
    probability: float = 0.95,
    ratios: ArrayLike = 1,
    chain: bool = False,
) -> int:
    """Return the fewest rows a class at which `recovery_probability` reaches `probability`.

    Parameters
    ----------
    p, size, rho, n_classes, chain
        As for `recovery_probability`.
    probability : float
        The chance wanted, up to 0.9999.
    ratios : number, or one for each class
        The classes' relative sizes.

    Returns
    -------
    int
        The rows of the smallest class.

    Raises
    ------
    ValueError
        If an argument is out of range, or `rho` is too weak for any table.

    Examples
    --------
    >>> from sqda.theory_checks import rows_needed
    >>> rows_needed(p=100, size=5, rho=0.3)
    205
    """
    shares, correlations = _by_class(ratios, rho, n_classes)
    if not (np.isfinite(shares) & (shares > 0)).all():
        raise ValueError(f"ratios is {ratios!r}; give each class a positive size.")
    if not 0 < probability <= 0.9999:
        raise ValueError(f"probability is {probability!r}; give a number above 0, up to 0.9999.")
    curve = _curve(shares / shares.min(), correlations, p, size, chain)
    if curve(_FEWEST_ROWS) >= probability:
        return _FEWEST_ROWS
    if curve(_MOST_ROWS) < probability:
        raise ValueError(f"rho is {rho!r}, too weak for any table; give a larger correlation.")
    ends = np.log([_FEWEST_ROWS, _MOST_ROWS])
    return int(np.ceil(np.exp(brentq(lambda x: curve(np.exp(x)) - probability, *ends))))


def _by_class(sizes: ArrayLike, rho: ArrayLike, n_classes: int | None) -> tuple[Floats, Floats]:
    given = [np.asarray(values, dtype=float) for values in (sizes, rho)]
    if n_classes is None:
        n_classes = next((values.size for values in given if values.ndim), 2)
    K = check_whole(n_classes, "n_classes", 1)
    if any(values.shape not in ((), (K,)) for values in given):
        raise ValueError(f"Give the sizes and rho as one number, or as {K}: one for each class.")
    if not (np.abs(given[1]) < 1).all() or not given[1].any():
        raise ValueError(f"rho is {rho!r}; give correlations between −1 and 1, not all 0.")
    return np.broadcast_to(given[0], K), np.abs(np.broadcast_to(given[1], K))


def _curve(ratios: Floats, rho: Floats, p: int, m: int, chain: bool) -> Callable[[float], float]:
    """Return the probability of recovery, as a function of the smallest class's rows."""
    check_whole(p, "p", 2 * check_whole(m, "size", 2), ", which is two communities")
    w = ratios / ratios.mean()
    T, masses = _strongest_false_link(w, p * (p - m) / 2)
    gamma = rho.max() * (2 + 3 * rho.max()) / (2 * (1 + rho.max()) ** 2)
    u, weights = hermegauss(48)

    def probability(n: float) -> float:
        squares = w * (n * ratios - 3) * (np.arctanh(rho) / (np.pi / 3)) ** 2
        variance = w @ squares / squares.sum()
        z = (T - np.sqrt(squares.sum() + w.sum() - variance)) / np.sqrt(variance)
        if chain or m == 2:
            return float(masses @ ndtr(-z) ** (p - p / m))
        below = ndtr((z[:, None] - np.sqrt(gamma) * u) / np.sqrt(1 - gamma)) ** (m - 1)
        return float(masses @ np.maximum(1 - below @ weights / weights.sum(), 0) ** p)

    return probability


def _strongest_false_link(w: Floats, n_links: float) -> tuple[Floats, Floats]:
    """Return a grid of T, and each value's probability."""
    # Σ w_k Z_k² is a χ²_K times Σ w_k d_k², where the direction d is uniform on the sphere.
    scales = _squared_directions(len(w)) @ w if np.ptp(w) else w[:1]
    reach = np.sqrt(w.sum()) + np.sqrt(w.max()) * np.sqrt(2 * np.log(1e12 * n_links))
    ends = np.linspace(0, reach, 400)
    tails = chdtrc(len(w), ends[:, None] ** 2 / scales).mean(axis=1)
    with np.errstate(divide="ignore"):
        return (ends[1:] + ends[:-1]) / 2, np.diff(np.exp(n_links * np.log1p(-tails)))


@cache
def _squared_directions(K: int) -> Floats:
    points = qmc.Sobol(K, scramble=False).random_base2(11)
    squares = ndtri(0.5 + (points + 2.0**-12) / 2) ** 2
    return np.asarray(squares / squares.sum(axis=1, keepdims=True))
