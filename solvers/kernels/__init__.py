"""The loops that numba compiles. Import them where they are used, since numba is slow to import.

They hold no mathematics of their own; each serves the module that is named here.

    file            its loops                                         for
    sweeps          sweeps over a dense, packed or banded block       methods.cd
    columns         the solution of one column                        sweeps
    gradient        dual gradient ascent, with its own inverses       methods.gradient
    steps           the built-in norms' weighted proximal steps       penalties.norms, columns
    certificates    the dense and the sparse duality gap              certificates
    spanning        the pairs' levels, and their spanning forest      screening
    packing         symmetric and packed copies of covariances        inputs, sparse_driver
    conditioning    a Gaussian row with missing values                estimators.missing
    simd            explicit vectors, transposes and a log det        every kernel
    compiling       the decorators, and numba's settings              every kernel
"""

from typing import TypeAlias

from sqda.runtime.arrays import Floats, Given

# A problem, its W, and its Θ or the columns B from which that is made.
State: TypeAlias = tuple[Given, Floats, Floats]
