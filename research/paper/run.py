"""Run the experiments that are not yet saved, and publish tables and figures from what is."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sqda.data.datasets import Dataset, MissingDataError, load_digits
from sqda.figures.lines import community_curve, path_curves
from sqda.figures.matrices import image_grid, precision_grid
from sqda.output.files import PathLike, write_csv, write_for_print, write_text
from sqda.paper import real_data
from sqda.paper.findings import (
    GAIN_NEAR_QDA,
    describe_orderings,
    orderings,
    published,
    table2_contradictions,
)
from sqda.paper.protocol import Settings, Tables, fixed_grids
from sqda.paper.simulations import simulate
from sqda.runtime.messages import check_names
from sqda.runtime.progress import track

NAMES = [*(f"table{n}" for n in range(1, 7)), *(f"figure{n}" for n in range(1, 6))]

_OUTDATED = (
    "sqda 0.1 computed this table, with grids spaced by alpha and without AutoSQDA. For today's "
    "protocol, choose another output folder."
)
_REAL: dict[str, Callable[[Settings, PathLike | None], Tables]] = {
    **dict.fromkeys(("table1", "figure2", "figure3"), real_data.digits),
    **dict.fromkeys(("table4", "figure4"), real_data.vowels),
    **dict.fromkeys(("table6", "figure5"), real_data.spam),
}
_FOOTNOTE = "* Not in the paper; sqda's default is {}. Brackets hold standard deviations."
# Deterding's vowels, by their number in the data.
_VOWELS = {6: "Y, as in hud", 7: "O, as in hod", 9: "U, as in hood", 10: "u:, as in who'd"}


@dataclass(frozen=True)
class Reproduction:
    """What a run of the paper's experiments produced.

    Attributes
    ----------
    tables : dict of DataFrame
        Each table as it is printed, by name.
    figures : list of str
        The figures drawn.
    skipped : dict of str
        Why any was left out.
    findings : dict of lists of str
        What each table shows about the paper's.

    Examples
    --------
    >>> from sqda.paper import reproduce
    >>> print(reproduce("paper", ["table2"]).findings["table2"])  # doctest: +SKIP
    """

    tables: Tables = field(default_factory=dict)
    figures: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    findings: dict[str, list[str]] = field(default_factory=dict)


def reproduce(
    out: PathLike,
    names: Sequence[str] = (),
    settings: Settings | None = None,
    *,
    data_dir: PathLike | None = None,
    redraw: bool = False,
) -> Reproduction:
    """Produce the paper's tables and figures. Workers are set by `joblib.parallel_config`.

    Parameters
    ----------
    out : path
        The folder. Each experiment is saved in its `results` as it ends, and is not run again.
    names : sequence of str
        From "table1" to "table6" and "figure1" to "figure5"; by default all.
    settings : Settings, optional
        By default the paper's protocol.
    data_dir : path, optional
        Where to look for the data files first.
    redraw : bool
        Whether to use saved results alone, and fit nothing.

    Returns
    -------
    Reproduction
        An experiment whose data are absent is among its `skipped`.

    Raises
    ------
    ValueError
        If a name is unknown, or the folder holds the results of other settings.

    Examples
    --------
    >>> from sqda.paper import Settings, reproduce
    >>> done = reproduce("paper", ["table2"], Settings(quick=True))  # doctest: +SKIP
    """
    check_names(names, NAMES, "table or figure")
    folder, done = Path(out), Reproduction()
    stamp = folder / "results" / "settings.json"
    settings, earlier = _claim(stamp, settings or Settings(), redraw)
    for name in track(names or NAMES, "Tables and figures", len(names or NAMES)):
        try:
            if name == "figure1":
                render_digits(load_digits(data_dir, pool=1)[0], settings.seed, folder)
                done.figures.append(name)
                continue
            saved = folder / "results" / f"{name}.csv"
            if not saved.exists():
                if redraw:
                    raise MissingDataError(
                        f"{saved} does not exist, so there is nothing to redraw. Run it."
                    )
                _run(name, settings, data_dir, saved.parent)
        except MissingDataError as error:
            done.skipped[name] = str(error)
            continue
        if name.startswith("table"):
            results = pd.read_csv(saved)
            findings = render_findings(name, results, folder)
            default = "AutoSQDA"
            if name in earlier:
                findings.append(_OUTDATED)
                default = "a search with its default grid"
            done.findings[name] = findings
            done.tables[name] = render_table(name, results, folder, findings, default)
        else:
            render_figure(name, pd.read_csv(saved), folder)
            done.figures.append(name)
    return done


def _run(name: str, settings: Settings, data_dir: PathLike | None, folder: Path) -> None:
    with fixed_grids():
        tables = _REAL[name](settings, data_dir) if name in _REAL else simulate(name, settings)
    for key, table in tables.items():
        write_text(table.to_csv(index=False, float_format="%.6g"), folder / f"{key}.csv")


def _claim(stamp: Path, settings: Settings, redraw: bool) -> tuple[Settings, list[str]]:
    """Return the settings of a results folder, which holds the results of no others.

    Also return the results in it that are older than the grids spaced by s.
    """
    earlier = sorted(path.stem for path in stamp.parent.glob("*.csv"))
    if earlier:
        remedy = f"Choose another output folder, or delete {stamp.parent}."
        try:
            stored = dict(json.loads(stamp.read_text(encoding="utf-8")))
            earlier = [name for name in stored.pop("earlier", earlier) if name in earlier]
            saved = Settings(**stored)
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(f"{stamp} is missing or damaged. {remedy}") from error
        if saved != settings and not redraw:
            raise ValueError(f"{stamp.parent} holds the results of {saved}. {remedy}")
        settings = saved
    if not redraw:
        write_text(json.dumps(asdict(settings) | {"earlier": earlier}, indent=2) + "\n", stamp)
    return settings, earlier


def render_findings(name: str, results: pd.DataFrame, out: Path) -> list[str]:
    """Write a table's paired differences, if its results allow any, and return what they show."""
    rows = out / "results" / f"{name}-rows.csv"
    if rows.exists():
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
    paragraphs = [lines, f"\\{footnote}\n", *(f"{finding}\n" for finding in findings)]
    write_text("\n".join(paragraphs), out / f"{name}.md")
    latex = printed.to_latex(index=False, escape=True)
    write_text(f"{latex}\n{footnote}\n", out / f"{name}.tex")
    return printed


def render_figure(name: str, results: pd.DataFrame, out: Path) -> None:
    """Write one of Figures 2 to 5 as PNG and PDF."""
    if name == "figure2":
        figure = path_curves(results)
    elif name == "figure5":
        figure = community_curve(results)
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
    write_for_print(image_grid(np.concatenate(picks), 10), out / "figure1")
