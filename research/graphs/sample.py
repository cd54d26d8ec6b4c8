"""What a rule knows of a table: its summary, any rows behind that, and what chance does to them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sqda.estimators.inputs import TrainingSet
from sqda.estimators.summary import Summary, summarize
from sqda.graphs.collinearity import redundant_in_rows, redundant_in_summary
from sqda.graphs.covariates import Design, adjusted
from sqda.graphs.null_tables import effective_counts
from sqda.graphs.rows import ClassRows, gaussian_rows, gaussianised, rows_by_class
from sqda.runtime.arrays import Floats, Indices

# Null tables are made from an even sample of at most so many rows, unless those are in groups: the
# first up to 1,000 features, and the second from 10,000.
_MOST_NULL_ROWS = (20_000, 2000)


@dataclass(frozen=True)
class Rows:
    """Some rows as `given`, and as `data`, which is less the covariates of their `design`."""

    given: TrainingSet
    data: TrainingSet
    groups: ArrayLike | None
    design: Design


@dataclass(frozen=True)
class Sample:
    """A `summary`, and its `rows` unless it was given as matrices."""

    summary: Summary
    rows: Rows | None

    @property
    def information(self) -> Floats | None:
        """With missing values, what each pair's rows are worth, as a share of the counts."""
        return self.summary.coverage.information if self.summary.coverage else None

    def gaussianised(self) -> "Sample":
        """Return the sample with normal scores for the columns that are clearly not Gaussian."""
        if self.rows is None:
            return self
        given, scored = gaussianised(self.rows.given, self.rows.design)
        if not scored.any():
            return self
        data = adjusted(given, self.rows.design, self.summary.names)[0]
        return Sample(summarize(data, True, None), replace(self.rows, given=given, data=data))

    def for_null_tables(self, seed: int) -> tuple[list[ClassRows], Floats]:
        """Return the rows to make null tables of, and how many independent rows each class has."""
        rows, counts, p = self.rows, self.summary.counts, len(self.summary.scale)
        if rows is None:
            return gaussian_rows(counts, p, seed), counts
        most = float(np.interp(p, (1000, 10_000), _MOST_NULL_ROWS))
        if rows.groups is None:
            return rows_by_class(rows.data, None, rows.design, most), counts
        classes = rows_by_class(rows.data, rows.groups, rows.design, max(most, len(rows.data.X)))
        return classes, effective_counts(classes, counts, seed)

    def redundant_columns(self) -> Indices:
        """Return the columns that the others determine, with a warning if there are any."""
        if self.rows and self.summary.coverage:  # EM's prior would hide them
            return redundant_in_rows(self.rows.data, self.summary.names)
        return redundant_in_summary(self.summary)
