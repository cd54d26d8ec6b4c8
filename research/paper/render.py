"""Turn saved results into the tables and figures that are published."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sqda.data.datasets import Dataset
from sqda.figures import experiments
from sqda.figures.matrices import precision_grid
from sqda.output.files import write_csv, write_figure, write_text
from sqda.paper.published import published

_FOOTNOTE = "* Not in the paper: this toolkit's defaults. Brackets hold standard deviations."
_PRINT_DPI = 300


def render_table(name: str, results: pd.DataFrame, out: Path) -> pd.DataFrame:
    """Write a table as CSV, Markdown and LaTeX, and return its printed form."""
    values = results.groupby(["case", "measure"], sort=False)["value"]
    table = values.agg(mean="mean", sd="std", replications="size").reset_index()
    table["paper"] = [published(name, *key) for key in table[["case", "measure"]].to_numpy()]
    write_csv(table, out / f"{name}.csv")

    ours = [
        f"{mean:.3f}".removeprefix("0")
        + ("" if np.isnan(sd) else f" ({sd:.3f})".replace("(0", "("))
        for mean, sd in table[["mean", "sd"]].to_numpy()
    ]
    printed = table.assign(ours=ours)[["case", "measure", "ours", "paper"]]
    rows = [list(printed), ["---"] * 4, *printed.to_numpy().tolist()]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    write_text(f"{lines}\n\\{_FOOTNOTE}\n", out / f"{name}.md")
    write_text(f"{printed.to_latex(index=False, escape=True)}\n{_FOOTNOTE}\n", out / f"{name}.tex")
    return printed


def render_figure(name: str, results: pd.DataFrame, out: Path) -> None:
    """Write one of Figures 2 to 5 as PNG and PDF."""
    if name == "figure2":
        figure = experiments.paths(results)
    elif name == "figure5":
        figure = experiments.community_curve(results)
    else:
        labels = results["label"].unique()
        entries = results.drop(columns="label").set_index("method")
        p = entries.shape[1]
        stacks = {m: entries.loc[m].to_numpy().reshape(-1, p, p) for m in entries.index.unique()}
        figure = precision_grid(stacks, labels.tolist())
    _write(figure, out / name)


def render_digits(digits: Dataset, seed: int, out: Path) -> None:
    """Write Figure 1, a random selection of each digit."""
    rng, images = np.random.default_rng(seed), digits.X.to_numpy().reshape(-1, 16, 16)
    picks = [rng.choice(images[digits.y == d], 20, replace=False) for d in np.unique(digits.y)]
    _write(experiments.image_grid(np.concatenate(picks), 10), out / "figure1")


def _write(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        write_figure(figure, stem.with_suffix(suffix), _PRINT_DPI)
