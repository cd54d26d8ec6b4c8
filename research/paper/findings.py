"""What a table's saved results show about the paper's: its orderings, and one contradiction."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from sqda.paper.published import published_numbers

NEAR_QDA = 0.7
GAIN_NEAR_QDA = f"most that DRDA at s ≥ {NEAR_QDA} gains on QDA"

_REPLICATIONS = 50
_NOT_ERRORS = ("s SQDA", "s DRDA", "communities")
_COLUMNS = ["case", "better in the paper", "worse", "difference", "low", "high", "verdict"]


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
                verdict = "same" if low > 0 else "opposite" if high < 0 else "undecided"
                rows.append((case, better, worse, gain.mean(), low, high, verdict))
    return pd.DataFrame(rows, columns=_COLUMNS)


def describe_orderings(table: pd.DataFrame) -> str:
    """Count the verdicts, and name the reversals."""
    same, undecided, opposite = (
        sum(table["verdict"] == v) for v in ("same", "undecided", "opposite")
    )
    reversals = "; ".join(
        f"{row['worse']} beats {row['better in the paper']} ({row['case']})"
        for row in table[table["verdict"] == "opposite"].to_dict("records")
    )
    return (
        f"Of the paper's {len(table)} orderings, paired differences confirm {same}, leave "
        f"{undecided} undecided, and reverse {opposite}" + (f": {reversals}." if reversals else ".")
    )


def least_share_near_qda(mean: float, sd: float) -> float:
    """Return the least share of the paper's s, each from 0 to 1, that can reach `NEAR_QDA`.

    With d = 1 − s and c = 1 − `NEAR_QDA`, the parabola d (1 + c − d) / c is at least 1 for d from c
    to 1, and not negative below. So its mean bounds the share with d > c.
    """
    d, c = 1 - mean, 1 - NEAR_QDA
    return max(1 - ((1 + c) * d - d**2 - sd**2 * (1 - 1 / _REPLICATIONS)) / c, 0.0)


def table2_contradictions(errors: dict[str, pd.DataFrame]) -> list[str]:
    """Bound the paper's DRDA error from below by its own s and its own QDA error."""
    sentences = []
    for case, own in errors.items():
        if GAIN_NEAR_QDA not in own:
            continue
        share = least_share_near_qda(*published_numbers("table2", case, "s DRDA"))
        (drda, _), (qda, sd) = (published_numbers("table2", case, m) for m in ("DRDA", "QDA"))
        gain, bayes = own[GAIN_NEAR_QDA].max(), own["Bayes"].min()
        # Those replications may be QDA's easiest, by as much as its standard deviation allows.
        least = share * (qda - gain) - sd * np.sqrt(share * (1 - share)) + (1 - share) * bayes
        sentences.append(
            f"{case.capitalize()}: the paper's s puts at least {share:.0%} of DRDA's fits at s ≥ "
            f"{NEAR_QDA}, where ours never beat QDA by more than {gain:.3f}. With its QDA at "
            f"{qda:.3f}, and the other fits at our least Bayes error, DRDA's mean is {least:.3f} "
            f"or more. It prints {drda:.3f}, "
            + ("so the row contradicts itself." if least > drda else "which is possible.")
        )
    return sentences
