"""The convex problem, and the duality gap that grades every solver's answer.

Class k has n_k rows and the sample covariance S_k. We look for its precision matrix Θ_k, the
inverse of a covariance. P is the penalty that makes the Θ_k sparse. The problem and its dual are

    minimise  F(Θ) = Σ_k n_k (tr(S_k Θ_k) − log det Θ_k) + P(Θ)      over Θ_k ≻ 0
    maximise  D(W) = Σ_k n_k (log det W_k + p) − P*(u)      over W_k ≻ 0

where u_k = n_k (W_k − S_k), and P* is the convex conjugate. For the paper's penalty P* is 0 if W
has the diagonal of S and ‖u_ij‖₂ ≤ λ for every pair, and any other W is infeasible. `penalty` has
the general case, and `latent` adds hidden variables.

F(Θ) ≥ D(W) for every such Θ and W, with equality at the optimum, where W_k = Θ_k⁻¹. So F − D bounds
how far F is above its minimum, without knowing that minimum. Divided by N p, this duality gap does
not depend on the data's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.messages import Message, Remedy
from sqda.solvers.inputs.checks import (
    Names,
    check_covariances,
    check_edge_weights,
    check_non_negative,
    check_variances,
    is_semidefinite,
)
from sqda.solvers.inputs.covariances import (
    TILE,
    Covariances,
    DenseCovariances,
    RowWriter,
    class_moments,
)
from sqda.solvers.inputs.samples import check_samples, column_names
from sqda.solvers.linalg import (
    EPSILON,
    diagonals,
    inverses,
    is_positive_definite,
    log_dets,
    outers,
    symmetric,
)
from sqda.solvers.penalties.checks import check_norm, check_subgradients, is_differential
from sqda.solvers.penalties.edge_penalty import EdgeNorm, EdgePenalty
from sqda.solvers.penalties.latent import feasible_share, low_rank_price
from sqda.solvers.penalties.norms import BUILT_IN
from sqda.solvers.penalties.penalty import Penalty
from sqda.solvers.result import Result
from sqda.solvers.screening.forest import Forest
from sqda.solvers.statement import state_model

# A level that is wrong by this share moves F by about its square.
_LEVEL_ERROR = 1e-6


@dataclass(frozen=True)
class Certificate:
    """The grade of an answer.

    Attributes
    ----------
    objective : float
        F at that answer.
    gap : float
        The most by which F / (N p) can be above its optimum.

    Examples
    --------
    >>> from sqda.solvers import Problem
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> naive = [[[1, 0], [0, 0.5]]]
    >>> problem.certify(naive, problem.lam_max).gap < 1e-12 < problem.certify(naive, 3.0).gap
    True
    """

    objective: float
    gap: float


class Grade(NamedTuple):
    """F at a symmetric Θ, D at a feasible W, the problem's N p, and the iterations they took.

    With latent variables, F is at Θ and its `low_rank` part.
    """

    objective: float
    bound: float
    precisions: Floats
    covariances: Floats
    size: float
    n_iter: int = 0
    low_rank: Floats | None = None

    @property
    def gap(self) -> float:
        """(F − D) / (N p), and never less than `resolution`.

        F < D can only be error, and proves nothing beyond that error's size.
        """
        return max(abs(self.objective - self.bound) / self.size, self.resolution)

    @property
    def resolution(self) -> float:
        """The least gap that rounding lets F and D show. They can agree exactly by chance."""
        return EPSILON * (1 + abs(self.objective) / self.size)

    def is_final(self, tol: float) -> bool:
        """Tell whether the gap is at most `tol`, or else as small as any gap can be."""
        return abs(self.objective - self.bound) / self.size <= max(tol, self.resolution) < np.inf


class Problem:
    """K classes' covariances and sizes, with the fixed part of the penalty.

    Parameters
    ----------
    covariances : array of shape (K, p, p)
        The S_k, with divisor n_k.
    counts : array of shape (K,)
        The n_k.
    l1 : float
        λ₁, the penalty on single entries, in the units of λ.
    weights : array of shape (p, p), optional
        Symmetric factors on each edge's two penalties. 0 frees an edge and inf forbids it. The
        diagonal is ignored.
    norm : EdgePenalty, optional
        The penalty on an edge, which λ multiplies; by default `GroupNorm()`.
    latent : float, optional
        μ, which allows hidden factors: Θ_k = A_k − L_k, with the penalty on A, L_k ⪰ 0, and
        μ Σ_k n_k tr L_k added to F. It has the units of S, and a larger one allows fewer factors.
    feature_names, class_names : sequences, optional
        What error messages call them.

    Attributes
    ----------
    penalty : object
        `l1`, `weights` and `norm`, with the whole penalty's `value`, `prox` and `project`.
    counts, variances : arrays of shape (K,) and (K, p)
        The n_k, and the diagonals of the S_k.
    n_classes, n_features : int
        K and p.

    Raises
    ------
    ValueError
        If a matrix is no covariance, a weight is negative, or the norm's methods disagree.
    SingularCovarianceError
        If a feature is constant within a class.

    Examples
    --------
    >>> from sqda.solvers import Problem
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> problem.lam_max
    6.0
    """

    latent: float | None = None
    # Where λ_max takes a dense fit, of shared entries or of hidden factors, this is its gap.
    dense_fit_gap = 1e-9

    def __init__(
        self,
        covariances: ArrayLike | Covariances,
        counts: ArrayLike,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: EdgePenalty | None = None,
        latent: float | None = None,
        feature_names: Sequence[object] | None = None,
        class_names: Sequence[object] | None = None,
    ) -> None:
        self.counts: Floats = np.array(counts, dtype=float)
        self.names = Names(feature_names, class_names)
        if isinstance(covariances, Covariances):
            self.semidefinite = True
        else:
            covariances = DenseCovariances(check_covariances(covariances, self.counts, self.names))
        self._source = covariances
        self.variances = check_variances(covariances.diagonal(), self.names)
        self.n_classes: int = len(self.variances)
        self.n_features: int = self.variances.shape[1]
        l1 = check_non_negative(l1, "l1")
        edge_weights = check_edge_weights(weights, self.n_features)
        norm = check_norm(norm, self.n_classes, l1 > 0)
        self.penalty = Penalty(l1, edge_weights, norm, is_differential(norm, self.n_classes))
        if latent is not None and not check_non_negative(latent, "latent"):
            raise ValueError("latent is 0, which makes hidden factors free; give more, or None.")
        self.latent = None if latent is None else float(latent)

    @classmethod
    def from_samples(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        l1: float = 0.0,
        weights: ArrayLike | None = None,
        norm: EdgePenalty | None = None,
        latent: float | None = None,
    ) -> "Problem":
        """Return the problem of these rows, classes in sorted order. Wide data stay as rows."""
        names = column_names(X)
        rows, classes, codes, row_weights = check_samples(X, y, sample_weight, names)
        moments = class_moments(rows, codes, len(classes), row_weights)
        return cls(
            moments.covariances,
            moments.counts,
            l1=l1,
            weights=weights,
            norm=norm,
            latent=latent,
            feature_names=names,
            class_names=classes.tolist(),
        )

    @property
    def size(self) -> float:
        """N p, by which the gap is divided."""
        return float(sum(self.counts.tolist()) * self.n_features)

    @cached_property
    def semidefinite(self) -> bool:
        """Whether every S_k is positive semidefinite. Each block asks this for itself."""
        return is_semidefinite(self.covariances)

    @property
    def lam_max(self) -> float:
        """The smallest λ that leaves no edge but the free ones, or infinity if none does."""
        return self.free_fit.lam if self.free_fit else float(self.forest.levels.max(initial=0.0))

    @cached_property
    def lam_scale(self) -> float:
        """What an estimator's alpha multiplies: λ_max, or if that is infinite, the group norm's."""
        if self.lam_max < np.inf:
            return self.lam_max
        return self.replaced(penalty=Penalty(0.0, self.penalty.weights_without_free)).lam_max

    @cached_property
    def free_fit(self) -> Result | None:
        """The solution at λ_max, unless that is diagonal."""
        if self.penalty.free is None and not self.penalty.differential and not self.latent:
            return None
        from sqda.solvers.driver import fit_free_edges  # which needs a solver, which needs us

        return fit_free_edges(self)

    @cached_property
    def forest(self) -> Forest:
        """The components of Theorem 1's graph, at every λ."""
        return Forest.from_tiles(self.n_features, self._levels)

    @property
    def top_level(self) -> float:
        """The largest S̃_ij. A block that was screened as part of a whole needs no forest for it."""
        if "forest" in vars(self) or self.n_features > TILE:
            return float(self.forest.levels[0]) if len(self.forest.levels) else 0.0
        levels = self._levels(slice(None), slice(None))
        diagonals(levels)[...] = 0
        return float(levels.max())

    @cached_property
    def covariances(self) -> Floats:
        """All of S, (K, p, p). Use `block` where p is large."""
        matrices = np.ascontiguousarray(self._source.dense()).view()
        matrices.flags.writeable = False
        return matrices

    @property
    def _common_step(self) -> Floats:
        """A length of proximal step for each pair, (p, p), that suits its least varied class."""
        roots = np.sqrt(self.counts)[:, None] * self.variances
        return np.asarray(1 / outers(roots).min(axis=0))

    def block(self, features: ArrayLike) -> Floats:
        """Return these features' rows and columns of S, (K, m, m)."""
        return self._source.take(np.asarray(features, dtype=np.intp)).dense()

    def row_writer(self, dtype: type[np.floating[Any]]) -> RowWriter:
        """Return a function that writes rows of S in this precision, but not their diagonal."""
        return self._source.row_writer(dtype)

    def components(self, lam: float) -> Indices:
        """Label the features by their component in the graph with an edge where S̃_ij > λ."""
        return np.zeros(self.n_features, np.intp) if self.latent else self.forest.components(lam)

    def objective(
        self, precisions: ArrayLike, lam: float, low_rank: ArrayLike | None = None
    ) -> float:
        """Return F(Θ), which is infinite unless every Θ_k is positive definite.

        With latent variables it takes L too, which is 0 by default.
        """
        return self._objective(symmetric(self._checked(precisions)), lam, self._part(low_rank))

    def dual_bound(self, covariances: ArrayLike, lam: float) -> float:
        """Return a lower bound on F: D at a feasible point near a symmetric W, or −∞."""
        return self._dual_objective(*self._dual_point(covariances, lam))

    def certify(
        self,
        precisions: ArrayLike,
        lam: float,
        covariances: ArrayLike | None = None,
        low_rank: ArrayLike | None = None,
    ) -> Certificate:
        """Grade Θ, and any L, against a dual candidate W, or else against Θ's own inverse."""
        grade = self._plain_grade(precisions, lam, covariances, low_rank)
        return Certificate(grade.objective, grade.gap)

    def kkt_residual(self, precisions: ArrayLike, lam: float) -> float:
        """Return the largest violation of the optimality conditions, in the units of λ."""
        if self.latent:
            raise ValueError("kkt_residual does not cover latent variables; use certify.")
        theta = self._checked(precisions)
        u = self.counts[:, None, None] * (np.linalg.inv(theta) - self.covariances)
        return float(self.penalty.residuals(u, theta, lam).max())

    def to_cvxpy(self, lam: float) -> tuple[Any, list[Any]]:
        """Return a CVXPY problem that minimises F in the data's units, and its K variables Θ_k.

        Any L_k is the problem's `var_dict[f"low_rank_{k}"]`.
        """
        lam = check_non_negative(lam, "lam")
        return state_model(self.covariances, self.counts, self.penalty, lam, self.latent)[:2]

    def grade(
        self,
        precisions: ArrayLike,
        lam: float,
        covariances: ArrayLike | None,
        low_rank: ArrayLike | None = None,
    ) -> Grade:
        """Do as `certify`, compiled where possible, and keep copies of the Θ and the feasible W."""
        if covariances is None or not self.has_kernels or self.penalty.forbidden is not None:
            return self._plain_grade(precisions, lam, covariances, low_rank)
        from sqda.solvers.kernels.certificate import certify

        pair = self._checked(precisions), self._checked(covariances)
        return Grade(*certify(*self.kernel_arguments(lam), *pair), self.size)

    @property
    def has_kernels(self) -> bool:
        """Whether it is the group norm without latent variables, for which loops are compiled."""
        return self.penalty.grouped and not self.latent

    def refuse_latent(self) -> None:
        """Raise the error of a solver that takes no latent variables, if there are any."""
        if self.latent:
            remedy = Remedy("use {}", solver="auto")
            raise ValueError(Message("This solver takes no latent variables.", remedy))

    def kernel_arguments(self, lam: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Return S, n, λ w and λ₁ w, as the group norm's compiled kernels take them."""
        self.refuse_latent()
        return self.covariances, self.counts, *self.penalty.group_radii(lam, self.n_features)

    def slope(self, precisions: Floats, lam: float, low_rank: Floats | None = None) -> float:
        """Return F without its log dets. Under a norm, that grows in proportion to Θ."""
        misfit = float(self.counts @ np.einsum("kij,kij->k", self.covariances, precisions))
        if low_rank is None or self.latent is None:
            return misfit + self.penalty.value(precisions, lam)
        price = low_rank_price(low_rank, precisions, self.counts, self.latent)
        return misfit + self.penalty.value(precisions + low_rank, lam) + price

    def feasible(self, covariances: ArrayLike, lam: float) -> Floats:
        """Return W with its diagonal reset and each u_ij moved to where P* is finite."""
        return self._dual_point(covariances, lam)[0]

    def take(self, features: Indices) -> "Problem":
        """Return the problem on these sorted features, holding nothing of the others."""
        if len(features) == self.n_features:
            return self
        return self._derived(
            self._source.take(features),
            self.variances[:, features],
            self.penalty.take(features),
            self.names.take(features),
        )

    def replaced(
        self, covariances: Floats | None = None, penalty: Penalty | None = None
    ) -> "Problem":
        """Return the problem with these parts in place of its own. They are not checked."""
        source = self._source if covariances is None else DenseCovariances(covariances)
        return self._derived(source, source.diagonal(), penalty or self.penalty, self.names)

    def without_factors(self, explained: Floats) -> "Problem":
        """Return the problem without latent variables on S less this, which may be indefinite."""
        plain = self.replaced(self.covariances - explained)
        plain.latent, plain.semidefinite = None, False
        return plain

    def standardized(self) -> tuple["Problem", Floats]:
        """Return the same problem in units of the pooled deviations d, and d dᵀ.

        Its Θ is ours times d dᵀ, entry by entry, and its W is ours divided by that. Only a norm
        can move to other units, so with another penalty or latent variables d is 1.
        """
        if self.latent or not isinstance(self.penalty.norm, EdgeNorm):
            return self, np.ones((self.n_features,) * 2)
        deviations = np.sqrt(self.counts @ self.variances / self.counts.sum())
        units = np.outer(deviations, deviations)
        return self.replaced(self.covariances / units, self.penalty.reweighted(1 / units)), units

    def _levels(self, rows: slice, columns: slice) -> Floats:
        tile = self._source.tile(rows, columns)
        if self.penalty.grouped and self.penalty.weights is None:
            from sqda.solvers.kernels.spanning import group_levels

            levels: Floats = group_levels(np.ascontiguousarray(tile), self.counts, self.penalty.l1)
            return levels
        u = -self.counts[:, None, None] * tile
        levels = self.penalty.levels(u, rows, columns)
        if type(self.penalty.norm) not in BUILT_IN:
            # Screening certifies a pair's zero by its level alone, so that is checked too.
            every = np.arange(self.n_features)
            a, b = np.nonzero((levels < np.inf) & (every[rows, None] < every[columns]))
            i, j, roots = every[rows][a], every[columns][b], self.variances**-0.5
            sizes, pulls = roots[:, i] * roots[:, j], u[:, a, b]
            allowed = _LEVEL_ERROR * np.abs(sizes * pulls).sum()
            on_pairs = self.penalty.on_pairs(i, j)
            check_subgradients(on_pairs, levels[a, b], 0 * pulls, pulls, sizes, allowed)
        return levels

    def _plain_grade(
        self, precisions: ArrayLike, lam: float, W: ArrayLike | None, low_rank: ArrayLike | None
    ) -> Grade:
        theta, L = symmetric(self._checked(precisions)), self._part(low_rank)
        objective = self._objective(theta, lam, L)
        if W is None and objective == np.inf:
            return Grade(np.inf, -np.inf, theta, self.covariances, self.size)
        sparse = theta if L is None else theta + L
        feasible, conjugate = self._dual_point(inverses(theta) if W is None else W, lam, sparse)
        bound = self._dual_objective(feasible, conjugate)
        return Grade(objective, bound, theta, feasible, self.size, low_rank=L)

    def _dual_point(
        self, covariances: ArrayLike, lam: float, theta: Floats | None = None
    ) -> tuple[Floats, float]:
        """Return a feasible W near this one, and a bound on P* there. Θ is by default W⁻¹."""
        n, W, conjugate = self.counts[:, None, None], self._checked(covariances), 0.0
        u = n * (W - self.covariances)
        if isinstance(self.penalty.norm, EdgeNorm):
            u = self.penalty.project(u, lam)
        else:
            if theta is None:
                theta = inverses(W) if is_positive_definite(W) else np.zeros(W.shape)
            u, conjugate = self.penalty.subgradient(u, theta, lam, self._common_step)
        u /= n
        if self.latent:  # P* is convex and 0 at 0, so its bound shrinks with u
            share = feasible_share(u, self.latent)
            u, conjugate = share * u, share * conjugate if share else 0.0
        return u + self.covariances, conjugate

    def _part(self, low_rank: ArrayLike | None) -> Floats | None:
        if low_rank is not None and not self.latent:
            raise ValueError("This problem has no latent variables; leave out low_rank.")
        return None if low_rank is None else symmetric(self._checked(low_rank))

    def _derived(
        self, source: Covariances, variances: Floats, penalty: Penalty, names: Names
    ) -> "Problem":
        other = object.__new__(Problem)
        other.__dict__.update(counts=self.counts, names=names)
        other.n_classes, other.n_features = variances.shape
        if vars(self).get("semidefinite"):
            other.semidefinite = True
        other.__dict__.update(
            _source=source, variances=variances, penalty=penalty, latent=self.latent
        )
        return other

    def _objective(self, theta: Floats, lam: float, low_rank: Floats | None) -> float:
        log_det = log_dets(theta)
        if np.isinf(log_det[0]):
            return np.inf
        return self.slope(theta, lam, low_rank) - float(self.counts @ log_det)

    def _dual_objective(self, feasible: Floats, conjugate: float) -> float:
        return float(self.counts @ (log_dets(feasible) + self.n_features)) - conjugate

    def _checked(self, matrices: ArrayLike) -> Floats:
        array = np.asarray(matrices, dtype=float, order="C")
        shape = (self.n_classes, self.n_features, self.n_features)
        if array.shape != shape:
            raise ValueError(f"Got shape {array.shape}; give one matrix per class, {shape}.")
        # numba would compile again for a read-only array.
        return array if array.flags.writeable else array.copy()
