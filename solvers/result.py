"""What every solver returns."""

from dataclasses import dataclass, field
from functools import cached_property

from scipy.sparse import csr_array

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.blocks import BlockDiagonal


@dataclass(frozen=True, eq=False)
class Result:
    """Positive definite precisions at one λ, with their certificate.

    Attributes
    ----------
    lam : float
        λ.
    objective : float
        F, in the paper's units.
    gap : float
        An upper bound on (F − min F) / (N p), as `Problem` graded it.
    converged : bool
        Whether gap ≤ tol, and nothing else.
    n_iter : int
        The most iterations that any block took.
    blocks, dual_blocks : BlockDiagonal
        The Θ_k and the W_k as they are stored: the diagonal, and a dense matrix for each block.
    low_rank : array of shape (K, p, p), or None
        With latent variables, the L of Θ = A − L. The edges are then A's.
    differential : bool
        Whether the penalty spares what the classes share. The edges are then where they differ.

    Examples
    --------
    >>> from sqda.solvers import Problem, solve
    >>> problem = Problem([[[1, 0.6], [0.6, 2]]], counts=[10])
    >>> result = solve(problem, 3.0)
    >>> result.edges.tolist(), result.converged
    ([[0, 1]], True)
    """

    lam: float
    objective: float
    gap: float
    converged: bool
    n_iter: int
    blocks: BlockDiagonal = field(repr=False)
    dual_blocks: BlockDiagonal = field(repr=False)
    low_rank: Floats | None = field(default=None, repr=False)
    differential: bool = field(default=False, repr=False)

    @cached_property
    def edge_blocks(self) -> BlockDiagonal:
        """The matrices whose nonzero pairs are the edges: Θ or A, less any shared pairs."""
        return self.blocks.edge_part(self.low_rank, self.differential)

    @cached_property
    def precisions(self) -> Floats:
        """The Θ_k, (K, p, p), assembled from the blocks when first asked for."""
        return self.blocks.dense()

    @cached_property
    def covariances(self) -> Floats:
        """The dual-feasible W_k that prove the gap, (K, p, p). At the optimum, the Θ_k⁻¹."""
        return self.dual_blocks.dense()

    @property
    def sparse_precisions(self) -> list[csr_array]:
        """The Θ_k as SciPy sparse arrays."""
        return self.blocks.sparse()

    @property
    def edges(self) -> Indices:
        """The pairs i < j with θ_ij ≠ 0, (E, 2); but see `low_rank` and `differential`."""
        return self.edge_blocks.edges()[0]

    @cached_property
    def components(self) -> Indices:
        """One label per feature: its connected component in the fitted graph."""
        return self.edge_blocks.components()
