"""Catch a norm whose methods disagree, before it can certify a wrong answer.

z = prox(v, t) is right if and only if u = v − z has ⟨u, z⟩ = t norm(z), and ⟨u, x⟩ ≤ t norm(x) for
every x. Both are tried on seeded vectors, with ties and zeros among them, at several scales.
"""

import numpy as np

from sqda.runtime.arrays import Floats
from sqda.solvers.norms import EdgeNorm, FusedNorm, GroupNorm, Radii

_ROUNDING = 1e-9
_SCALES = (1.0, 1e-9, 1e9)
_N_PROBES = 120


class _DisagreementError(Exception):
    """What is wrong, to follow the norm's name."""


def check_norm(norm: EdgeNorm | None, n_classes: int, with_l1: bool = False) -> EdgeNorm:
    """Return `norm`, by default the group norm, if its methods agree for this many classes."""
    if norm is None:
        return GroupNorm()
    if not isinstance(norm, EdgeNorm):
        raise ValueError(
            f"norm is {norm!r}; give an instance of an EdgeNorm, such as FusedNorm(), or None."
        )
    if type(norm) not in (GroupNorm, FusedNorm):
        try:
            for scale in _SCALES:
                _check_at(norm, scale * _probes(n_classes), with_l1)
            _check_expression(norm, _probes(n_classes))
        except _DisagreementError as error:
            raise ValueError(f"{type(norm).__name__}.{error}") from error.__cause__
    return norm


def _probes(n_classes: int) -> Floats:
    rng = np.random.default_rng(0)
    v = rng.normal(size=(n_classes, _N_PROBES))
    v[:, ::3] = np.round(v[:, ::3])
    v[:, 0] = 0
    return np.hstack([v, np.eye(n_classes), -np.eye(n_classes)])


def _check_at(norm: EdgeNorm, v: Floats, with_l1: bool) -> None:
    sizes = _check_value(norm, v)
    # From no shrinkage to more than it takes to reach zero.
    t = np.resize([0.3, 0.0, 0.05, 0.7, 1.1, 3.0, 20.0], len(sizes))
    t *= (v**2).sum(axis=0) / np.where(sizes > 0, sizes, 1)
    for shape in (v.shape, (len(v), 2, -1)):
        for radii in (t.reshape(shape[1:]), float(t.mean())):
            vectors = v.reshape(shape)
            z = _call(norm, "prox", vectors.shape, vectors, radii)
            _check_step(norm, vectors, radii, 0.0, z, "prox is not the proximal step of its value")

    l1 = 0.3 * float(np.abs(v).mean()) if with_l1 else 0.0
    z = _call(norm, "prox_with_l1", v.shape, v, t, l1)
    fault = (
        "prox_with_l1 is not the step of its value plus l1. The inherited one needs a norm that "
        "ignores signs, so override it, or make the ℓ₁ term part of the norm and pass l1=0"
    )
    _check_step(norm, v, t, l1, z, fault)
    slack = _ROUNDING * np.abs(v).max()
    if np.abs(_call(norm, "project", v.shape, v, t, l1) - (v - z)).max() > slack:
        raise _DisagreementError("project is not v − prox(v, t). Correct or remove it.")
    levels = _call(norm, "level", sizes.shape, v, l1)
    above, below = (norm.prox_with_l1(v, levels * (1 + e), l1).any(axis=0) for e in (1e-7, -1e-7))
    if above.any() or (below != (levels > 0)).any():
        raise _DisagreementError(
            "level is not the t from which prox returns exact zeros. Make prox return them, or "
            "correct a level that is overridden or inherited."
        )


def _check_value(norm: EdgeNorm, v: Floats) -> Floats:
    sizes, others = _call(norm, "value", v.shape[1:], v), np.roll(v, 1, axis=1)
    stacked = v.reshape(len(v), 2, -1)
    laws = {
        "positive, and zero at zero alone": np.sign(sizes) == v.any(axis=0),
        "such that value(c v) = |c| value(v)": _close(norm.value(-3 * v), 3 * sizes),
        "such that value(v + w) ≤ value(v) + value(w)": (
            norm.value(v + others) <= (sizes + np.roll(sizes, 1)) * (1 + _ROUNDING)
        ),
        "taken along the first axis": _close(
            _call(norm, "value", stacked.shape[1:], stacked).ravel(), sizes
        ),
    }
    for law, holds in laws.items():
        if not np.all(holds):
            raise _DisagreementError(f"value is not a norm. Make it {law}.")
    return sizes


def _check_step(norm: EdgeNorm, v: Floats, t: Radii, l1: float, z: Floats, fault: str) -> None:
    t = np.broadcast_to(t, v.shape[1:]).ravel()
    v, z = v.reshape(len(v), -1), z.reshape(len(v), -1)
    u, size = v - z, np.abs(v).max()

    def excess(x: Floats) -> Floats:
        penalty = t * norm.value(x) + l1 * np.abs(x).sum(axis=0)
        return np.asarray(((u * x).sum(axis=0) - penalty) / size**2)

    # A wrong u shows most plainly close to z, and along u itself.
    nudges = 1e-3 * size * np.vstack([np.eye(len(v)), -np.eye(len(v))])
    rivals = [u, *(z + nudge[:, None] for nudge in nudges)]
    rivals += [np.roll(x, shift, axis=1) for x in (v, z) for shift in range(12)]
    errors = np.max([np.abs(excess(z)), *map(excess, rivals)], axis=0)
    if errors[at := errors.argmax()] > _ROUNDING:
        raise _DisagreementError(
            f"{fault}. For v = {_show(v[:, at])} and t = {t[at]:.4g} it gives {_show(z[:, at])}, "
            "which does not minimise t value(z) + ½ ‖z − v‖²."
        )


def _check_expression(norm: EdgeNorm, v: Floats) -> None:
    import cvxpy as cp

    variable = cp.Variable(v.shape, value=v)
    try:
        stated = norm.expression(variable)
        convex, values = stated.is_convex(), np.asarray(stated.value)
    except Exception as error:
        raise _DisagreementError(
            f"expression fails on a CVXPY variable of shape {v.shape} ({error}). Correct it."
        ) from error
    if not convex or values.shape != v.shape[1:]:
        raise _DisagreementError(
            f"expression must be convex by CVXPY's rules, and turn shape {v.shape} into "
            f"{v.shape[1:]}; it has curvature {stated.curvature} and shape {values.shape}."
        )
    sizes = norm.value(v)
    if not _close(values, sizes):
        at = np.abs(values - sizes).argmax()
        raise _DisagreementError(
            f"expression gives {values[at]:.6g} and value gives {sizes[at]:.6g} for "
            f"v = {_show(v[:, at])}. Make them the same norm."
        )


def _call(norm: EdgeNorm, name: str, shape: tuple[int, ...], v: Floats, *rest: Radii) -> Floats:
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
    if not np.isfinite(result).all():
        raise _DisagreementError(f"{name} returns NaN or infinity. Allow for v = 0 and t = 0.")
    if not np.array_equal(given, v):
        raise _DisagreementError(f"{name} overwrites v. Return a new array.")
    return result


def _close(a: Floats, b: Floats) -> bool:
    return np.allclose(a, b, rtol=_ROUNDING, atol=0)


def _show(vector: Floats) -> str:
    return f"({', '.join(f'{entry:.4g}' for entry in vector)})"
