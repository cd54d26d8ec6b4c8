"""The paper's tables, and what saved results show about them: orderings, and a doubt on Table 2."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

NEAR_QDA = 0.7
GAIN_NEAR_QDA = f"most that DRDA at s ≥ {NEAR_QDA} gains on QDA"

_REPLICATIONS = 50
_NOT_ERRORS = ("s SQDA", "s DRDA", "communities")
_COLUMNS = ["case", "better in the paper", "worse", "difference", "low", "high", "verdict"]
_GAUSSIAN = "SQDA|DRDA|QDA|naive Bayes"
# The figures that Le and Hastie print, as "mean (standard deviation)".
_PUBLISHED = {
    "table1": {
        "": _GAUSSIAN,
        "test": ".042|.063|.063|.160",
        "training": ".024|.024|.022|.119",
        "cross-validation": ".028|.043",
        "s": ".016|.760",
    },
    "table2": {
        "": f"{_GAUSSIAN}|s SQDA|s DRDA",
        "full": ".129 (.021)|.129 (.020)|.238 (.028)|.179 (.026)|.828 (.258)|.835 (.302)",
        "decreasing": ".103 (.011)|.104 (.013)|.170 (.031)|.153 (.032)|.817 (.237)|.781 (.314)",
    },
    "table3": {
        "": f"{_GAUSSIAN}|s SQDA|s DRDA",
        "p = 8": ".079 (.010)|.088 (.013)|.092 (.011)|.107 (.014)|.529 (.309)|.688 (.314)",
        "p = 20": ".091 (.007)|.109 (.009)|.114 (.006)|.121 (.004)|.190 (.046)|.293 (.345)",
        "p = 40": ".086 (.006)|.108 (.007)|.127 (.002)|.114 (.004)|.109 (.015)|.194 (.230)",
        "p = 100": ".153 (.007)|.188 (.009)|.230 (.025)|.215 (.035)|.024 (.004)|.073 (.059)",
    },
    "table4": {
        "": f"{_GAUSSIAN}|SVM|kNN|random forest",
        "test": ".172|.197|.351|.304|.220|.274|.278",
        "cross-validation": ".239|.260",
    },
    "table5": {
        "": "CLR|LR|communities",
        "example 1, full": ".253 (.041)|.274 (.040)|5.22 (4.29)",
        "example 1, decreasing": ".221 (.032)|.286 (.036)|6.04 (4.26)",
        "example 1, q = 2": ".227 (.033)|.271 (.039)|4.70 (3.88)",
        "example 1, q = 4": ".203 (.035)|.278 (.041)|5.32 (3.40)",
        "example 1, q = 8": ".262 (.030)|.325 (.036)|7.78 (3.94)",
        "example 2, full": ".221 (.049)|.255 (.061)|7.48 (4.25)",
        "example 2, decreasing": ".227 (.040)|.282 (.062)|7.32 (3.98)",
        "example 2, q = 2": ".208 (.041)|.263 (.062)|6.94 (4.53)",
        "example 2, q = 4": ".203 (.036)|.266 (.063)|6.22 (3.63)",
        "example 2, q = 8": ".239 (.031)|.309 (.057)|9.16 (3.78)",
    },
    "table6": {
        "": "CLR|LR|SVM|kNN|random forest|boosting",
        "test": ".068 (.019)|.087 (.026)|.070 (.011)|.106 (.017)|.071 (.010)|.075 (.012)",
    },
}


def published(table: str, case: str, measure: str) -> str:
    """Return the paper's figure, or "" where it has none. Each table's row "" names its columns."""
    rows = _PUBLISHED[table]
    return dict(zip(rows[""].split("|"), rows[case].split("|"), strict=False)).get(measure, "")


def published_numbers(table: str, case: str, measure: str) -> list[float]:
    """Return the paper's mean and any standard deviation, or nothing."""
    return [float(word.strip("()")) for word in published(table, case, measure).split()]


def orderings(name: str, errors: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Judge each two methods that the paper orders, by the 95% interval of their paired difference.

    A case's `errors` have a column for each method, and a row for each replication or test row.
    """
    rows = []
    for case, own in errors.items():
        theirs = {m: published_numbers(name, case, m) for m in own if m not in _NOT_ERRORS}
        ranked = sorted((m for m in theirs if theirs[m]), key=theirs.__getitem__)
        for better, worse in combinations(ranked, 2):
            if theirs[better][0] < theirs[worse][0]:
                gain = own[worse] - own[better]
                margin = stats.t.ppf(0.975, len(gain) - 1) * gain.sem()
                low, high = gain.mean() - margin, gain.mean() + margin
                if low > 0:
                    verdict = "same"
                elif high < 0:
                    verdict = "opposite"
                else:
                    verdict = "undecided"
                rows.append((case, better, worse, gain.mean(), low, high, verdict))
    return pd.DataFrame(rows, columns=_COLUMNS)


def describe_orderings(table: pd.DataFrame) -> str:
    """Count the verdicts, and name the reversals."""
    count = Counter(table["verdict"])
    reversals = "; ".join(
        f"{row['worse']} beats {row['better in the paper']} ({row['case']})"
        for row in table[table["verdict"] == "opposite"].to_dict("records")
    )
    ending = f": {reversals}." if reversals else "."
    return (
        f"Of the paper's {len(table)} orderings, paired differences confirm {count['same']}, leave "
        f"{count['undecided']} undecided, and reverse {count['opposite']}{ending}"
    )


def least_share_near_qda(mean: float, sd: float) -> float:
    """Return the least share of the paper's s, each from 0 to 1, that can reach `NEAR_QDA`.

    With d = 1 − s and c = 1 − `NEAR_QDA`, the parabola d (1 + c − d) / c is at least 1 for d from c
    to 1, and not negative below. So its mean bounds the share with d > c.
    """
    d, c = 1 - mean, 1 - NEAR_QDA
    return max(1 - ((1 + c) * d - d**2 - sd**2 * (1 - 1 / _REPLICATIONS)) / c, 0.0)


def table2_contradictions(errors: dict[str, pd.DataFrame]) -> list[str]:
    """Bound the paper's DRDA error by its own s and QDA error, if its fits behave like ours."""
    sentences = []
    for case, own in errors.items():
        if GAIN_NEAR_QDA not in own:
            continue
        share = least_share_near_qda(*published_numbers("table2", case, "s DRDA"))
        (drda, _), (qda, sd) = (published_numbers("table2", case, m) for m in ("DRDA", "QDA"))
        gain, bayes = own[GAIN_NEAR_QDA].max(), own["Bayes"].min()
        # Those replications may be QDA's easiest, by as much as its standard deviation allows.
        least = share * (qda - gain) - sd * np.sqrt(share * (1 - share)) + (1 - share) * bayes
        verdict = "is hard to reconcile with that" if least > drda else "is possible"
        sentences.append(
            f"{case.capitalize()}: the paper's s puts at least {share:.0%} of DRDA's fits at s ≥ "
            f"{NEAR_QDA}, where ours never beat QDA by more than {gain:.3f}. If that held for its "
            f"fits too, with its QDA at {qda:.3f} and the other fits at our least Bayes error, "
            f"DRDA's mean would be {least:.3f} or more. It prints {drda:.3f}, which {verdict}."
        )
    return sentences
