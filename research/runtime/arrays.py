"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
# The group norm's problem as the compiled kernels take it: S, n, and the rows of λ w and λ₁ w.
Given: TypeAlias = tuple[Floats, Floats, Floats, Floats]
# A table as one array for each column, as `cv_results_` is.
Columns: TypeAlias = dict[str, NDArray[Any]]
