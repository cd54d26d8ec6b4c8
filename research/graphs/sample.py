"""What a rule knows of a table: its summary, and any rows behind that."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sqda.estimators.inputs import TrainingSet
from sqda.estimators.summary import Summary, summarize
from sqda.graphs.collinearity import redundant_columns, redundant_in_rows
from sqda.graphs.covariates import Design, adjusted
from sqda.graphs.null_tables import effective_counts, in_fixed_order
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

    def independent_counts(self, seed: int) -> Floats:
        """Return how many independent rows each class is worth."""
        if self.rows is None or self.rows.groups is None:
            return self.summary.counts
        return effective_counts(self.null_rows(seed), self.summary.counts, seed)

    def redundant_columns(self) -> Indices:
        """Return the columns that the others determine, with a warning if there are any."""
        if self.rows and self.summary.coverage:  # EM's prior would hide them
            return redundant_in_rows(self.rows.data, self.summary.names)
        return redundant_columns(self.summary, self.rows.data if self.rows else None)

    def null_rows(self, seed: int) -> list[ClassRows]:
        """Return the rows of which null tables are made."""
        rows, p = self.rows, len(self.summary.scale)
        if rows is None:
            return gaussian_rows(self.summary.counts, p, seed)
        most = float(np.interp(p, (1000, 10_000), _MOST_NULL_ROWS))
        if rows.groups is not None:
            most = max(most, len(rows.data.X))
        return in_fixed_order(rows_by_class(rows.data, rows.groups, rows.design, most))
