"""Time and memory on wide and on tall data: `python -m sqda.compare.scale`."""

import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sqda.classifiers import SQDA
from sqda.compare.race.scaling import seconds
from sqda.compare.releases import peak_memory
from sqda.data.datasets import load_nci60
from sqda.output.terminal import plain_errors, show_table
from sqda.solvers.inputs.checks import row_chunks
from sqda.solvers.inputs.covariances import TILE


def wide(p: int = 20_000) -> dict[str, float]:
    """Fit 3 classes of 200 rows, in planted blocks of 50 with correlation 0.5."""
    rng, y = np.random.default_rng(0), np.repeat(np.arange(3), 200)
    X = rng.normal(size=(600, p)) + np.repeat(rng.normal(size=(600, p // 50)), 50, axis=1)
    X += 0.2 * rng.normal(size=(3, p))[y]
    model, classes = SQDA(0.5), np.split(X, 3)
    model.fit(X[:, :100], y)  # compiles

    def products() -> None:
        for top in range(0, p, TILE):
            for left in range(top, p, TILE):
                for rows in classes:
                    rows[:, top : top + TILE].T @ rows[:, left : left + TILE]

    return {
        "fit and predict, s": seconds(lambda: model.fit(X, y).predict(X), 1),
        "bare tiled products, s": seconds(products, 1),
        "components": model.components_.max() + 1,
        "gap": model.gap_,
        "peak of the process, MB": peak_memory() / 1e6,
    }


def genes(alpha: float = 0.8) -> dict[str, float]:
    """Fit every gene of nci60."""
    data, model = load_nci60(), SQDA(alpha)
    return {
        "fit, s": seconds(lambda: model.fit(*data), 1),
        "components": model.components_.max() + 1,
        "largest block": np.bincount(model.components_).max(),
        "gap": model.gap_,
    }


def tall(n: int) -> dict[str, float]:
    """Fit and predict n memory-mapped rows of 100 features."""
    rng, y, model = np.random.default_rng(0), np.arange(n) % 3, SQDA(0.5)
    with tempfile.TemporaryDirectory() as folder:
        X = np.memmap(Path(folder) / "rows", float, "w+", shape=(n, 100))
        for rows in row_chunks(*X.shape):
            X[rows] = rng.normal(size=X[rows].shape) + rng.normal(size=(len(y[rows]), 1))
        X.flush()
        return {
            "fit, s": seconds(lambda: model.fit(X, y), 1),
            "predict, s": seconds(lambda: model.predict(X), 1),
            "allocated by fit, MB": _peak_allocated(lambda: model.fit(X, y)) / 1e6,
            "allocated by predict, MB": _peak_allocated(lambda: model.predict(X)) / 1e6,
        }


def _peak_allocated(call: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        call()
        return float(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


if __name__ == "__main__":
    with plain_errors():
        show_table(["p = 20,000", ""], wide().items())
        for n_rows in (10**5, 10**6):
            show_table([f"n = {n_rows:,}", ""], tall(n_rows).items())
        show_table(["nci60", ""], genes().items())
