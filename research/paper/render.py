"""Turn saved results into the tables and figures that are published."""

from pathlib import Path

import numpy as np
import pandas as pd

from sqda.data.datasets import Dataset
from sqda.figures import experiments
from sqda.figures.matrices import precision_grid
from sqda.output.files import write_csv, write_for_print, write_text
from sqda.paper.findings import GAIN_NEAR_QDA, describe_orderings, orderings, table2_contradictions
from sqda.paper.published import published

_FOOTNOTE = "* Not in the paper; sqda's default is {}. Brackets hold standard deviations."
# Deterding's vowels, by their number in the data.
_VOWELS = {6: "Y, as in hud", 7: "O, as in hod", 9: "U, as in hood", 10: "u:, as in who'd"}


def render_findings(name: str, results: pd.DataFrame, out: Path) -> list[str]:
    """Write a table's paired differences, if its results allow any, and return what they show."""
    if (rows := out / "results" / f"{name}-rows.csv").exists():
        errors = {"test": pd.read_csv(rows)}
    else:
        errors = {
            str(case): own.pivot(index="replication", columns="measure", values="value")
            for case, own in results.groupby("case", sort=False)
            if own["replication"].nunique() > 1
        }
    if not errors:
        return []
    pairs = orderings(name, errors)
    write_csv(pairs.round(5), out / f"{name}-orderings.csv")
    return [describe_orderings(pairs), *table2_contradictions(errors)]


def render_table(
    name: str, results: pd.DataFrame, out: Path, findings: list[str], default: str
) -> pd.DataFrame:
    """Write a table as CSV, Markdown and LaTeX, and return its printed form."""
    footnote = _FOOTNOTE.format(default)
    shown = results[results["measure"] != GAIN_NEAR_QDA]
    values = shown.groupby(["case", "measure"], sort=False)["value"]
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
    write_text(
        "\n".join([lines, f"\\{footnote}\n", *(f"{f}\n" for f in findings)]), out / f"{name}.md"
    )
    latex = printed.to_latex(index=False, escape=True)
    write_text(f"{latex}\n{footnote}\n", out / f"{name}.tex")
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
        names = [_VOWELS[label] if name == "figure4" else f"digit {label}" for label in labels]
        figure = precision_grid(stacks, names)
    write_for_print(figure, out / name)


def render_digits(digits: Dataset, seed: int, out: Path) -> None:
    """Write Figure 1, a random selection of each digit."""
    rng, images = np.random.default_rng(seed), digits.X.to_numpy().reshape(-1, 16, 16)
    picks = [rng.choice(images[digits.y == d], 20, replace=False) for d in np.unique(digits.y)]
    write_for_print(experiments.image_grid(np.concatenate(picks), 10), out / "figure1")
