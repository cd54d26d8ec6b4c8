"""Grids that are even in the paper's standardised tuning parameter, s, and not in alpha."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from sqda.classifiers import DRDA, SQDA
from sqda.runtime.arrays import Floats

# A rough path, four steps at a time, measures s until it is nearly 1.
_ROUGH = np.r_[0.95, 0.8, 0.65, 0.5, np.geomspace(1, 1e-12, 25)[1:]].reshape(-1, 4)
_NEARLY_QDA = 0.9


def spaced_by_s(model: SQDA | DRDA, train: tuple[Any, Any], size: int) -> Floats:
    """Return alphas from 1 to 0 whose s, for the paper's exact model, are evenly spaced in √s.

    The root gives as many values to s below 0.25, where sparse models win, as to all the rest.
    """
    model.set_params(standardize=False, ridge=0)
    alphas, s = [1.0], [0.0]
    for rough in _ROUGH:
        for fit in model.path(*train, rough):
            if fit.s_ > s[-1]:
                alphas.append(fit.alpha)
                s.append(fit.s_)
        if s[-1] >= _NEARLY_QDA:
            break
    wanted = np.linspace(0, 1, size) ** 2
    inside = np.exp(PchipInterpolator(s, np.log(alphas))(np.minimum(wanted, s[-1])))
    # Near QDA, 1 − s is proportional to alpha.
    return np.asarray(inside * np.minimum((1 - wanted) / (1 - s[-1]), 1))
