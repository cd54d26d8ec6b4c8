"""How much memory a fit may use, so that it can refuse before it allocates."""

import os
import re
from pathlib import Path

import psutil

LIMIT_VARIABLE = "SQDA_MAX_MEMORY"

_UNITS = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Asking the system takes longer than solving a small problem does.
_ALWAYS_FITS = 50e6


def exceeded_limit(n_bytes: float) -> float | None:
    """Return the memory limit in bytes if `n_bytes` is above it, and otherwise None."""
    if os.environ.get(LIMIT_VARIABLE):
        limit = stated_limit()
    elif n_bytes <= _ALWAYS_FITS:
        return None
    else:
        limit = _available()
    return limit if n_bytes > limit else None


def shortage(task: str, n_bytes: float) -> str:
    """Return a sentence that says that a task needs too much memory, or "" if it does not."""
    if (limit := exceeded_limit(n_bytes)) is None:
        return ""
    return f"{task} needs about {format_size(n_bytes)}, and {format_size(limit)} is available."


def stated_limit() -> float:
    """Return the limit in bytes that the user has set, or 0."""
    return _parse_size(os.environ.get(LIMIT_VARIABLE) or "0")


def format_size(n_bytes: float) -> str:
    """Write a size as '1.5 GB'."""
    prefix = max((p for p in _UNITS if _UNITS[p] <= n_bytes), key=_UNITS.__getitem__, default="")
    return f"{n_bytes / _UNITS[prefix]:.1f} {prefix}B"


def _parse_size(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kMGT]?)B?\s*", text, flags=re.IGNORECASE)
    if match is None:
        raise ValueError(f"{LIMIT_VARIABLE} is {text!r}; set it to a size such as 500MB or 8GB.")
    return float(match[1]) * _UNITS[match[2].upper().replace("K", "k")]


def _available() -> float:
    limits = [float(psutil.virtual_memory().available)]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text) - psutil.Process().memory_info().rss)
    return min(limits)
