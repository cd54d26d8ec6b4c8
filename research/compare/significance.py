"""The level and power of `class_differences`: `python -m sqda.compare.significance`.

Every class has a chain graph, and its own means and variances.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from sqda.classifiers import SQDA
from sqda.data.planted import planted_graph, planted_precisions
from sqda.explain.differences import class_differences
from sqda.output.terminal import plain_errors, progress_bars, show_table
from sqda.runtime.arrays import Floats, Indices
from sqda.runtime.tasks import run_tasks

_LEVEL = 0.05
_PERMUTATIONS = 199
_DEGREES_OF_FREEDOM = 3


@dataclass(frozen=True)
class Design:
    """Class sizes, and what makes the case hard.

    `heavy` lists the classes that are Student's t. Rows come `group_size` at a time, and share half
    their variance. `planted` is the first edge's partial correlation in the last class; in the
    others it is then 0.35.
    """

    counts: tuple[int, ...]
    p: int = 20
    heavy: tuple[int, ...] = ()
    skewed: bool = False
    group_size: int = 1
    max_features: int | None = None
    planted: float | None = None


DESIGNS = {
    "100 and 100 rows": Design((100, 100)),
    "180 and 20 rows": Design((180, 20)),
    "heavy tails, 180 and 20": Design((180, 20), heavy=(0, 1)),
    "n < p: 25 and 15 rows, p = 60": Design((25, 15), 60),
    "five classes of 10 to 160": Design((10, 20, 40, 80, 160)),
    "heavy tails in the small class alone": Design((180, 20), heavy=(1,)),
    "log-normal, 180 and 20": Design((180, 20), skewed=True),
    "groups of five, 150 and 50": Design((150, 50), group_size=5),
    "20 of 500 features kept, 40 and 20": Design((40, 20), 500, max_features=20),
    ".35 against 0: 100 and 100": Design((100, 100), planted=0),
    ".35 against 0: 400 and 400": Design((400, 400), planted=0),
    ".35 against −.35: 100 and 100": Design((100, 100), planted=-0.35),
    ".35 against −.35: 180 and 20": Design((180, 20), planted=-0.35),
    ".35 against −.35: heavy tails, 100 and 100": Design((100, 100), heavy=(0, 1), planted=-0.35),
    ".35 against −.35: 40 and 40, p = 100": Design((40, 40), 100, planted=-0.35),
    ".35 against −.35: 1,000 and 1,000": Design((1000, 1000), planted=-0.35),
}


def draw(design: Design, rng: np.random.Generator) -> tuple[Floats, Indices]:
    """Return X and y."""
    p, rows = design.p, []
    (theta,) = planted_precisions(planted_graph("chain", p, rng), 1, rng)
    for k, n in enumerate(design.counts):
        if design.planted is not None:
            partial = design.planted if k == len(design.counts) - 1 else 0.35
            theta[0, 1] = theta[1, 0] = -partial * np.sqrt(theta[0, 0] * theta[1, 1])
        z = rng.normal(size=(n, p))
        if design.group_size > 1:
            z += rng.normal(size=(n // design.group_size, p)).repeat(design.group_size, axis=0)
        z = z @ np.linalg.inv(np.linalg.cholesky(theta))
        if k in design.heavy:
            z /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (n, 1)))
        rows.append(
            (np.exp(z) if design.skewed else z) * rng.uniform(0.5, 2, p) + rng.normal(size=p)
        )
    return np.vstack(rows), np.repeat(np.arange(len(rows)), design.counts)


def replicate(name: str, number: int, seed: int = 0) -> tuple[float, bool]:
    """Tell whether the planted difference was found, if there is one, and whether another was."""
    design = DESIGNS[name]
    rng = np.random.default_rng([seed, list(DESIGNS).index(name), number])
    X, y = draw(design, rng)
    groups = np.arange(len(y)) // design.group_size
    with warnings.catch_warnings(action="ignore"):
        model = SQDA(1, max_features=design.max_features).fit(X, y)
        table = class_differences(
            model, X, y, groups, n_permutations=_PERMUTATIONS, random_state=number, n_jobs=1
        )
    found = table["p_adjusted"] <= _LEVEL
    if design.planted is None:
        return np.nan, found.any()
    planted = (table["source"] == "x0") & (table["target"] == "x1")
    return float(found[planted].item()), found[~planted].any()


def measure_significance(names: Sequence[str] = tuple(DESIGNS), n: int = 300) -> pd.DataFrame:
    """Return each design's power, and its share of replications with any false finding."""
    tasks = list(product(names, range(n)))
    done = run_tasks(
        replicate, tasks, total=len(tasks), label="Replications", n_jobs=-1, prefer="processes"
    )
    power, false = np.reshape(done, (len(names), n, 2)).mean(axis=1).T
    return pd.DataFrame({"design": names, "any false finding": false, "power": power})


if __name__ == "__main__":
    with plain_errors():
        with progress_bars():
            shares = measure_significance()
        show_table(list(shares), shares.round(3).itertuples(index=False))
