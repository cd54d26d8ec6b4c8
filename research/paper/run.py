"""Run the experiments that are not yet saved, and publish tables and figures from what is."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sqda.data.datasets import Dataset, MissingDataError, load_digits
from sqda.figures.lines import community_curve, path_curves
from sqda.figures.matrices import image_grid, precision_grid
from sqda.output.files import PathLike, write_csv, write_for_print, write_text
from sqda.paper.experiments import Tables, run_experiment, score_method
from sqda.paper.findings import (
    GAIN_NEAR_QDA,
    describe_orderings,
    orderings,
    published,
    table2_contradictions,
)
from sqda.paper.methods import Method, check_methods, read_rows, with_rows
from sqda.paper.protocol import Settings, fixed_grids
from sqda.runtime.messages import Remedy, check_names, refusal
from sqda.runtime.progress import track

NAMES = [*(f"table{n}" for n in range(1, 7)), *(f"figure{n}" for n in range(1, 6))]

_OUTDATED = (
    "sqda 0.1 computed this table, with grids spaced by alpha and without AutoSQDA. For today's "
    "protocol, choose another output folder."
)
_QUICK = "This is the quick version, with short grids and at most two replications."
_METHODS_FILE = "{}-methods.csv"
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
    methods: Mapping[str, Any] | None = None,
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
    methods : dict of scikit-learn classifiers, optional
        Classes or instances, by name. Each is fitted to every table's splits, even if it was
        before, and gets the row "NAME (yours)". The folder keeps that row for later runs.

    Returns
    -------
    Reproduction
        An experiment whose data are absent is among its `skipped`.

    Raises
    ------
    ValueError
        If a name is unknown, or the folder holds the results of other settings. Also if a method
        is no classifier, fails, or is given with `redraw` or with figures alone.

    Examples
    --------
    >>> from sqda.paper import Settings, reproduce
    >>> done = reproduce("paper", ["table2"], Settings(quick=True))  # doctest: +SKIP
    """
    check_names(names, NAMES, "table or figure")
    yours = check_methods({} if methods is None else methods)
    without = Remedy("leave out {}", "methods")
    if yours and redraw:
        raise refusal("A redraw fits nothing, and shows the methods that are saved.", without)
    if yours and not any(name.startswith("table") for name in names or NAMES):
        raise refusal("A method is a row of a table, and is in no figure.", "name a table", without)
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
            if name.startswith("table"):
                for method in yours:  # first, so that a fault in one shows at once
                    _run_method(name, method, settings, data_dir, saved.parent)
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
            shown = _publish(name, folder, settings.quick, name in earlier, yours)
            done.tables[name], done.findings[name] = shown
        else:
            render_figure(name, pd.read_csv(saved), folder)
            done.figures.append(name)
    return done


def _run(name: str, settings: Settings, data_dir: PathLike | None, folder: Path) -> None:
    with fixed_grids():
        tables = run_experiment(name, settings, data_dir)
    for key, table in tables.items():
        _save(table, folder / f"{key}.csv")


def _save(results: pd.DataFrame, file: Path) -> None:
    write_text(results.to_csv(index=False, float_format="%.6g"), file)


def _run_method(
    name: str, method: Method, settings: Settings, data_dir: PathLike | None, folder: Path
) -> None:
    """Save a method's results for one table, in place of any that it had."""
    results = score_method(name, method, settings, data_dir)
    file = folder / _METHODS_FILE.format(name)
    if file.exists():
        saved = read_rows(file)
        results = pd.concat([saved[saved["measure"] != method.row], results])
    _save(results, file)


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


def _publish(
    name: str, out: Path, quick: bool, is_outdated: bool, fitted: list[Method]
) -> tuple[pd.DataFrame, list[str]]:
    """Write a table from its saved results, and return its printed form and its findings."""
    results = pd.read_csv(out / "results" / f"{name}.csv")
    findings = render_findings(name, results, out, quick)
    if quick:
        findings.append(_QUICK)
    file = out / "results" / _METHODS_FILE.format(name)
    if file.exists():
        results, remarks = with_rows(results, file, fitted)
        findings += remarks
    default = "AutoSQDA"
    if is_outdated:
        findings.append(_OUTDATED)
        default = "a search with its default grid"
    return render_table(name, results, out, findings, default, quick), findings


def render_findings(name: str, results: pd.DataFrame, out: Path, quick: bool) -> list[str]:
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
    write_csv(pairs.round(5).assign(quick=quick), out / f"{name}-orderings.csv")
    return [describe_orderings(pairs), *table2_contradictions(errors)]


def render_table(
    name: str, results: pd.DataFrame, out: Path, findings: list[str], default: str, quick: bool
) -> pd.DataFrame:
    """Write a table as CSV, Markdown and LaTeX, and return its printed form."""
    footnote = _FOOTNOTE.format(default)
    shown = results[results["measure"] != GAIN_NEAR_QDA]
    values = shown.groupby(["case", "measure"], sort=False)["value"]
    table = values.agg(mean="mean", sd="std", replications="size").reset_index()
    table["paper"] = [published(name, *key) for key in table[["case", "measure"]].to_numpy()]
    write_csv(table.assign(quick=quick), out / f"{name}.csv")

    ours = [_as_printed(mean, sd) for mean, sd in table[["mean", "sd"]].to_numpy()]
    printed = table.assign(ours=ours)[["case", "measure", "ours", "paper"]]
    rows = [list(printed), ["---"] * 4, *printed.to_numpy().tolist()]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    paragraphs = [lines, f"\\{footnote}\n", *(f"{finding}\n" for finding in findings)]
    write_text("\n".join(paragraphs), out / f"{name}.md")
    latex = printed.to_latex(index=False, escape=True)
    if quick:
        footnote += f" {_QUICK}"
    write_text(f"{latex}\n{footnote}\n", out / f"{name}.tex")
    return printed


def _as_printed(mean: float, sd: float) -> str:
    """Write a mean and any standard deviation as the paper does: .129 (.021)."""
    centre, spread = (f"{value:.3f}".removeprefix("0") for value in (mean, sd))
    return centre if np.isnan(sd) else f"{centre} ({spread})"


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
