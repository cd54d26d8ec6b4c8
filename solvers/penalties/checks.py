"""Catch a penalty whose methods disagree, before it can certify a wrong answer.

z = prox(v, t) is right if and only if u = v − z is a subgradient there: for every x,
t h(x) ≥ t h(z) + ⟨u, x − z⟩. That is tried on seeded vectors, with ties and zeros among them, at
several scales; and once more at each answer that is about to be certified.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from sqda.runtime.arrays import Floats
from sqda.solvers.inputs.checks import check_edge_weights, check_number
from sqda.solvers.penalties.edge_penalty import EdgeNorm, EdgePenalty, Radii, is_conic
from sqda.solvers.penalties.matrix_penalty import AnyPenalty, MatrixPenalty, WholePenalty
from sqda.solvers.penalties.norms import BUILT_IN, DifferenceNorm, GroupNorm
from sqda.solvers.penalties.penalty import Penalty

_ROUNDING = 1e-9
_NORM_SCALES = (1.0, 1e-9, 1e9)
# Another penalty may have a scale of its own, far from which it is all rounding.
_SCALES = (1.0, 1e-3, 1e3)
_NUDGES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)
_N_PROBES = 120


class _DisagreementError(Exception):
    """What is wrong, to follow the penalty's name."""


def make_penalty(
    l1: float, weights: ArrayLike | None, norm: AnyPenalty | None, variances: Floats
) -> Penalty:
    """Return the penalty of a user's arguments, once they have passed every check."""
    K, p = variances.shape
    l1, edge_weights = check_number(l1, "l1"), check_edge_weights(weights, p)
    if isinstance(norm, MatrixPenalty):
        from sqda.solvers.penalties.matrix_checks import check_matrix_penalty

        if l1 or edge_weights is not None:
            raise ValueError(
                f"{type(norm).__name__} is a MatrixPenalty, which takes no l1, and no edge "
                "weights, adaptive or given. Leave them out, or write them into its expression."
            )
        whole = WholePenalty(norm=norm, shape=(K, p, p))
        check_matrix_penalty(whole, variances)
        return whole
    norm = check_norm(norm, K, l1 > 0)
    if is_conic(norm):
        from sqda.solvers.penalties.conic import check_size

        check_size(type(norm).__name__, K * p * (p - 1) // 2)
    return Penalty(l1, edge_weights, norm, is_differential(norm, K))


def check_norm(norm: EdgePenalty | None, n_classes: int, with_l1: bool = False) -> EdgePenalty:
    """Return `norm`, by default the group norm, if its methods agree for this many classes."""
    if norm is None:
        return GroupNorm()
    if not isinstance(norm, EdgePenalty):
        raise ValueError(
            f"norm is {norm!r}; give an instance of an EdgeNorm, an EdgePenalty or a "
            "MatrixPenalty, such as FusedNorm(), or None."
        )
    if with_l1 and type(norm) is DifferenceNorm:
        raise ValueError(
            "DifferenceNorm leaves the shared entries free, so it takes no l1; give 0."
        )
    if type(norm) in BUILT_IN:
        return norm
    probes, has_value = _probes(n_classes), type(norm).value is not EdgePenalty.value
    try:
        if not has_value:
            _check_statement(norm, probes)
        for scale in _NORM_SCALES if isinstance(norm, EdgeNorm) else _SCALES:
            sizes = _check_value(norm, scale * probes)
            if not is_conic(norm):
                _check_steps(norm, scale * probes, sizes, with_l1)
        if has_value:
            _check_statement(norm, probes)
            _check_expression(norm, probes)
    except _DisagreementError as error:
        raise ValueError(f"{type(norm).__name__}.{error}") from error.__cause__
    return norm


def takes_l1(norm: EdgePenalty, n_classes: int) -> bool:
    """Tell whether a penalty may be used with λ₁."""
    try:
        check_norm(norm, n_classes, with_l1=True)
    except ValueError:
        return False
    return True


def is_differential(norm: EdgePenalty, n_classes: int) -> bool:
    """Tell whether a penalty is 0 wherever the classes' entries are equal."""
    if type(norm) in BUILT_IN:
        return isinstance(norm, DifferenceNorm)
    # The mean of equal powers of two is exact.
    return not np.any(norm.value(np.ones((n_classes, 1)) * [2.0**9, -(2.0**9)]))


def check_subgradients(
    penalty: Penalty, lam: Radii, z: Floats, u: Floats, sizes: Floats, allowed: float
) -> None:
    """Raise an error if the u, (K, E), are further than `allowed` from being subgradients at z."""
    if not z.size:
        return
    rivals = _nudged(z, sizes, u, penalty.shrunk(u, lam, 0.5))
    gains, _ = _gains(lambda x: penalty.terms(x, lam), z, u, rivals)
    if gains.sum() > allowed:
        raise ValueError(
            f"{type(penalty.norm).__name__}.prox is not the proximal step of its value near "
            f"z = {_show(z[:, gains.argmax()])}. The error is {gains.sum() / allowed:.2g} times "
            "what is allowed, so this answer cannot be certified. Correct prox."
        )


def _probes(n_classes: int) -> Floats:
    rng = np.random.default_rng(0)
    v = rng.normal(size=(n_classes, _N_PROBES))
    v[:, ::3] = np.round(v[:, ::3])
    v[:, 0] = 0
    return np.hstack([v, np.eye(n_classes), -np.eye(n_classes)])


def _check_steps(norm: EdgePenalty, v: Floats, sizes: Floats, with_l1: bool) -> None:
    # From no shrinkage to more than it takes to reach zero.
    t = np.resize([0.3, 0.0, 0.05, 0.7, 1.1, 3.0, 20.0], len(sizes))
    t *= (v**2).sum(axis=0) / np.where((sizes > 0) & (sizes < np.inf), sizes, np.abs(v).max())
    t = t.clip(max=1e3 * np.median(t))  # a value that is rounding error would ask for any t
    for shape in (v.shape, (len(v), 2, -1)):
        for radii in (t.reshape(shape[1:]), float(t.mean())):
            vectors = v.reshape(shape)
            z = _call(norm, "prox", vectors.shape, vectors, radii)
            _check_step(norm, vectors, radii, 0.0, z, "prox is not the proximal step of its value")

    l1 = 0.3 * float(np.abs(v).mean()) if with_l1 else 0.0
    z = _call(norm, "prox_with_l1", v.shape, v, t, l1)
    fault = (
        "prox_with_l1 is not the step of its value plus l1. The inherited one needs a penalty that "
        "ignores signs, so override it, or make the ℓ₁ term part of the penalty and pass l1=0"
    )
    _check_step(norm, v, t, l1, z, fault)
    if Penalty(norm=norm).weighs_classes:
        weights = np.random.default_rng(0).uniform(0.2, 5, v.shape)
        weighted = _call(norm, "weighted_prox", v.shape, v, t, l1, weights)
        _check_step(norm, v, t, l1, weighted, "weighted_prox is not the weighted step", weights)
    if isinstance(norm, EdgeNorm):
        error = np.abs(_call(norm, "project", v.shape, v, t, l1) - (v - z)).max() / np.abs(v).max()
        if error > _ROUNDING:
            raise _DisagreementError(
                f"project is not v − prox(v, t), by {error:.2g} of v. Correct or remove it."
            )
    if type(norm).level is not EdgePenalty.level:
        _check_level(norm, v, l1)


def _check_level(norm: EdgePenalty, v: Floats, l1: float) -> None:
    levels = _call(norm, "level", v.shape[1:], v, l1)
    finite = levels.clip(max=np.abs(v).max() / _ROUNDING)
    above, below = (norm.prox_with_l1(v, finite * (1 + e), l1).any(axis=0) for e in (1e-7, -1e-7))
    if (above & (levels < np.inf)).any() or (below != (levels > 0)).any():
        raise _DisagreementError(
            "level is not the t from which prox returns exact zeros. Make prox return them, or "
            "correct a level that is overridden or inherited."
        )


def _check_value(norm: EdgePenalty, v: Floats) -> Floats:
    sizes, stacked = _call(norm, "value", v.shape[1:], v), v.reshape(len(v), 2, -1)
    if not _close(_call(norm, "value", stacked.shape[1:], stacked).ravel(), sizes):
        raise _DisagreementError("value must be taken along the first axis alone. Correct it.")
    if not _close(norm.value(v[:, 1::2]), sizes[1::2]):
        raise _DisagreementError(
            "value of one pair depends on the others. Subclass MatrixPenalty, which may tie "
            "pairs together."
        )
    if sizes[0] == np.inf:
        raise _DisagreementError(
            "value is infeasible at zero, where a pair has no edge. Loosen its constraints, or "
            "subclass MatrixPenalty."
        )
    if sizes.min() < 0:
        raise _DisagreementError(
            f"value falls to {sizes.min():.6g}, and may be unbounded. Make it least at zero, and 0 "
            "there, or subclass MatrixPenalty."
        )
    if sizes[0] != 0:
        raise _DisagreementError(f"value is {sizes[0]:.6g} at zero. Make it 0.")
    for others in (np.roll(v, 1, axis=1), 0 * v, 3 * v):
        middle, chord = norm.value((v + others) / 2), (sizes + norm.value(others)) / 2
        if (above := middle > chord + _ROUNDING * (chord + sizes[sizes < np.inf].mean())).any():
            at = above.argmax()
            raise _DisagreementError(
                f"value is not convex: midway between {_show(v[:, at])} and {_show(others[:, at])} "
                f"it is {middle[at]:.6g}, above their mean of {chord[at]:.6g}. For a concave "
                "penalty such as SCAD or MCP, reweight: solve with a convex one, set the edge "
                "weights to the concave one's slopes at that answer, and repeat."
            )
    if isinstance(norm, EdgeNorm):
        is_definite = (np.sign(sizes) == v.any(axis=0)).all() or isinstance(norm, DifferenceNorm)
        if not (is_definite and np.isfinite(sizes).all() and _close(norm.value(-3 * v), 3 * sizes)):
            raise _DisagreementError(
                "value is not a norm, which is 0 at zero alone and has value(c v) = |c| value(v). "
                "Subclass EdgePenalty, which takes any convex function."
            )
    return sizes


def _check_step(
    norm: EdgePenalty, v: Floats, t: Radii, l1: float, z: Floats, fault: str, weights: Radii = 1.0
) -> None:
    t = np.broadcast_to(t, v.shape[1:]).ravel()
    v, z = v.reshape(len(v), -1), z.reshape(len(v), -1)
    u, size = weights * (v - z), np.abs(v).max()

    def penalty(x: Floats) -> Floats:
        values = norm.value(x)
        scaled = np.multiply(t, values, out=np.full(len(t), np.inf), where=values < np.inf)
        return np.asarray(scaled + l1 * np.abs(x).sum(axis=0))

    others = (np.roll(x, shift, axis=1) for x in (v, z) for shift in range(12))
    gains, rivals = _gains(penalty, z, u, [*_nudged(z, size, u), *others])
    if gains[at := gains.argmax()] > _ROUNDING * size**2:
        how = (
            f"at {_show(rivals[:, at])} the penalty is {gains[at]:.2g} below the tangent that this "
            f"step implies, which is {gains[at] / size**2:.1g} of ‖v‖² where rounding allows "
            f"{_ROUNDING:g}"
        )
        raise _DisagreementError(
            f"{fault}. For v = {_show(v[:, at])} and t = {t[at]:.4g} it gives {_show(z[:, at])}, "
            f"but {how if gains[at] < np.inf else 'the value there is infinite'}."
        )


def _nudged(z: Floats, sizes: Radii, *directions: Floats) -> Iterator[Floats]:
    """Yield points around z: along each axis, along all at once, along z, and in `directions`."""
    along = [x / np.abs(x).max(axis=0).clip(min=1e-300) for x in (z, *directions)]
    yield from (0 * z, 2 * z)
    for direction in (*np.eye(len(z))[..., None], np.ones((len(z), 1)), *along):
        for nudge in _NUDGES:
            yield from (z + nudge * sizes * direction, z - nudge * sizes * direction)


def _gains(
    penalty: Callable[[Floats], Floats], z: Floats, u: Floats, rivals: Iterable[Floats]
) -> tuple[Floats, Floats]:
    """Return how far the penalty falls below each tangent of slope u at z, and at which rival."""
    own = penalty(z)
    gains, best, own = np.where(own < np.inf, 0, np.inf), z, np.where(own < np.inf, own, 0)
    for x in rivals:
        gain = own + (u * (x - z)).sum(axis=0) - penalty(x)
        gains, best = np.maximum(gain, gains), np.where(gain > gains, x, best)
    return gains, best


def _check_statement(norm: EdgePenalty, v: Floats) -> None:
    import cvxpy as cp

    from sqda.solvers.penalties.expressions import check_convex, is_only_of, split_constraints

    x = cp.Variable(v.shape)
    try:
        h, constraints = split_constraints(norm.expression(x))
    except Exception as error:
        raise _DisagreementError(
            f"expression fails on a CVXPY variable of shape {v.shape} ({error}). Correct it."
        ) from error
    check_convex(type(norm).__name__, h, constraints)
    if h.shape != v.shape[1:] and not (h.is_scalar() and h.is_constant()):
        raise _DisagreementError(
            f"expression must turn shape {v.shape} into {v.shape[1:]}, a scalar for each pair; it "
            f"gives {h.shape}. Sum along axis=0. To tie pairs together, subclass MatrixPenalty."
        )
    if not is_only_of(x, h, *constraints):
        raise _DisagreementError(
            "expression has variables of its own. Subclass MatrixPenalty, which may."
        )


def _check_expression(norm: EdgePenalty, v: Floats) -> None:
    from sqda.solvers.penalties.expressions import edge_values

    if not is_conic(norm):  # whose steps meet any constraints
        v = np.hstack([v, norm.prox(v, 0.0)])
    values, sizes = edge_values(norm.expression, v, _ROUNDING), norm.value(v)
    if not _close(values, sizes, _ROUNDING * sizes[sizes < np.inf].max(initial=0)):
        at = np.abs(np.nan_to_num(values) - np.nan_to_num(sizes)).argmax()
        raise _DisagreementError(
            f"expression gives {values[at]:.12g} and value gives {sizes[at]:.12g} for "
            f"v = {_show(v[:, at])}. Make them the same norm or penalty."
        )


def _call(norm: EdgePenalty, name: str, shape: tuple[int, ...], v: Floats, *rest: Radii) -> Floats:
    """Call a method on a copy of v, and check the form of what it returns."""
    given = v.copy()
    try:
        result = np.asarray(getattr(norm, name)(given, *rest), dtype=float)
    except Exception as error:
        raise _DisagreementError(
            f"{name} fails on an array of shape {v.shape} ({error}). The classes lie along the "
            "first axis, and any number of axes may follow."
        ) from error
    if result.shape != shape:
        raise _DisagreementError(
            f"{name} turns shape {v.shape} into {result.shape}; return {shape}."
        )
    if not (np.isfinite(result) | ((result > 0) & (name in ("value", "level")))).all():
        raise _DisagreementError(f"{name} returns NaN or infinity. Allow for v = 0 and t = 0.")
    if not np.array_equal(given, v):
        raise _DisagreementError(f"{name} overwrites v. Return a new array.")
    return result


def _close(a: Floats, b: Floats, slack: float = 0.0) -> bool:
    return np.allclose(a, b, rtol=_ROUNDING, atol=slack)


def _show(vector: Floats) -> str:
    return f"({', '.join(f'{entry:.4g}' for entry in vector)})"
