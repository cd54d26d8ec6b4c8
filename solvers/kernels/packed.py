"""Coordinate descent on many blocks in one call. `packing` says how they are stored."""

import numpy as np

from sqda.runtime.arrays import Floats, Indices
from sqda.solvers.kernels.cd import sweep
from sqda.solvers.kernels.columns import Scratch, new_scratch, support
from sqda.solvers.kernels.compiling import helper, intp, kernel, leaf, uintp
from sqda.solvers.kernels.pacing import FLOOR, overshoot_after, sparse_hope
from sqda.solvers.kernels.packing import block_of, limits_of
from sqda.solvers.kernels.simd import soft

# A block's density is first judged on so many columns.
_PROBED = 8
# The columns of `progress`.
SWEEPS, HOPE, _MOVED, _OVERSHOOT, N_STATES = range(5)


@kernel
def descend_blocks(
    S: Floats,
    n: Floats,
    radii: Floats,
    thresholds: Floats,
    sizes: Indices,
    W: Floats,
    B: Floats,
    most_degrees: Floats,
    goals: Floats,
    progress: Floats,
    most_sweeps: int,
) -> None:
    """Sweep each block until its F − D seems within its goal, and leave a Θ in B.

    A block whose B is all zero starts cold. One that has no goal is passed over. One that proves
    too dense, too slow or singular has its goal set to 0. `progress` keeps, from call to
    call, each block's sweeps, its last hope, its last squared step and its overshoot.
    """
    K, place, none = len(n), intp(0), intp(0)
    for b in range(len(sizes)):
        m, goal = sizes[b], goals[b]
        if goal:
            own, duals, thetas = (
                block_of(S, place, K, m),
                block_of(W, place, K, m),
                block_of(B, place, K, m),
            )
            lengths, limits = limits_of(radii, place, m), limits_of(thresholds, place, m)
            if not thetas[0, 0, 0]:
                _start(own, n, lengths, limits, duals, thetas)
            scratch, hope, state = new_scratch(duals, m), np.inf, progress[b]
            while hope > goal and state[SWEEPS] < most_sweeps:
                state[SWEEPS] += 1
                decrease, moved, degrees, first = 0.0, 0.0, 0, intp(0)
                while first < m and degrees <= most_degrees[b] * (first + _PROBED):
                    last = min(2 * first + _PROBED, m) if state[SWEEPS] == 1 else m
                    done = sweep(
                        own,
                        n,
                        lengths,
                        limits,
                        duals,
                        thetas,
                        first,
                        last,
                        FLOOR * goal / m,
                        state[_OVERSHOOT],
                        none,
                        scratch,
                    )
                    decrease, moved = decrease + done[0], moved + done[1]
                    degrees, first = degrees + done[2], last
                if first < m or not decrease + moved < np.inf:
                    break
                state[HOPE] = hope = sparse_hope(decrease, moved, state[_MOVED])
                state[_OVERSHOOT] = overshoot_after(
                    int(state[SWEEPS]), decrease, moved, state[_MOVED], state[_OVERSHOOT]
                )
                state[_MOVED] = moved
            if hope <= goal:
                _symmetrize(thetas, scratch)
            else:
                goals[b] = 0.0
        place += m * m


@leaf
def _symmetrize(B: Floats, scratch: Scratch) -> None:
    for j in range(len(B[0])):
        for x in range(support(B, j, scratch.active, scratch.squares)):
            i = scratch.active[x]
            for k in range(len(B)):
                B[k, i, j] = B[k, j, i] = (B[k, i, j] + B[k, j, i]) / 2


@helper
def _start(S: Floats, n: Floats, radii: Floats, thresholds: Floats, W: Floats, B: Floats) -> None:
    """Write the cold start: a diagonal Θ, and W as near to the diagonal of S as is feasible."""
    K, m, _ = S.shape
    squares, largest = np.empty(m), 1.0
    for i in range(uintp(m)):
        row = i % uintp(len(radii))
        for j in range(i):
            squares[j] = 0.0
        for k in range(K):
            size = n[k]
            for j in range(i):
                squares[j] += (soft(size * S[k, i, j], thresholds[row, j]) / radii[row, j]) ** 2
        for j in range(i):
            if squares[j] > largest:
                largest = squares[j]
    kept = 1 - 1 / np.sqrt(largest)
    for k in range(K):
        for i in range(uintp(m)):
            for j in range(uintp(m)):
                W[k, i, j] = kept * S[k, i, j]
            W[k, i, i], B[k, i, i] = S[k, i, i], 1 / S[k, i, i]
