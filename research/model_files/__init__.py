"""Save and load fitted models as a zip of JSON and arrays, without pickle.

docs/model-files.md specifies the format.
"""

import zipfile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted

from sqda.estimators.base import gaussians
from sqda.model_files.archive import Archive, TooLargeError, write_archive
from sqda.model_files.values import MODELS, decode, encode
from sqda.output.files import PathLike

_FORMAT = "sqda model"
_VERSION = 4
# What trying a model on one row takes, for each column.
_COLUMN_BYTES = 32


def save(model: BaseEstimator, path: PathLike) -> None:
    """Write one of sqda's fitted estimators, whole or not at all.

    Parameters
    ----------
    model : estimator
        docs/model-files.md lists the members that community Bayes may have.
    path : path
        A file that exists is replaced, and keeps its permissions.

    Raises
    ------
    ValueError
        If the model is not fitted, or holds something that a model file cannot.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> import sqda
    >>> X, y = load_iris(return_X_y=True)
    >>> sqda.save(sqda.SQDA().fit(X, y), "iris.sqda")
    """
    if type(model).__name__ not in MODELS:
        raise ValueError(f"Cannot save a {type(model).__name__}; give one of {', '.join(MODELS)}.")
    check_is_fitted(model)
    arrays: list[NDArray[Any]] = []
    document = {"format": _FORMAT, "version": _VERSION, "model": encode(model, arrays)}
    write_archive(document, arrays, path)


def load(path: PathLike) -> BaseEstimator:
    """Read a model that `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The file. No code in it is run.

    Returns
    -------
    estimator
        The fitted model.

    Raises
    ------
    ValueError
        If the file is no model, is damaged, is past the limit on size, or has a newer format.
    OSError
        If it cannot be read.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> import sqda
    >>> X, y = load_iris(return_X_y=True)
    >>> sqda.save(sqda.SQDA(0.5).fit(X, y), "iris.sqda")
    >>> sqda.load("iris.sqda")
    SQDA(alpha=0.5)
    """
    try:
        with zipfile.ZipFile(path) as file:
            archive = Archive(file)
            document = archive.document()
            if document["format"] != _FORMAT:
                raise ValueError("another format")
            version = document["version"]
            if version <= _VERSION:
                return _model(document["model"], archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise OSError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except TooLargeError:
        raise
    except MemoryError as error:
        raise MemoryError(f"{path} does not fit in memory. Load it on a larger machine.") from error
    except Exception as error:  # zipfile, zlib, json, NumPy and the models each have their own
        raise ValueError(
            f"{path} is not a sqda model file, or is damaged ({error}). Copy it again, or write "
            "a new one with sqda fit -o or sqda.save."
        ) from error
    raise ValueError(
        f"{path} has format {version}, newer than {_VERSION}. Upgrade sqda to read it."
    )


def _model(node: Any, archive: Archive) -> BaseEstimator:
    """Build the model and try it on a row, so that parts which do not fit fail at loading."""
    if node["type"] not in MODELS:
        raise ValueError("not a model")
    model = decode(node, archive)
    archive.check_size(_COLUMN_BYTES * int(model.n_features_in_))
    row = np.zeros((1, model.n_features_in_))
    named = pd.DataFrame(row, columns=getattr(model, "feature_names_in_", None))
    if is_classifier(model):
        model.predict(named)
    elif model._outline().adjusted:
        gaussians(model).log_likelihoods(row)
    else:
        model.score(named)
    for fit in getattr(model, "_frontier_fits", ()):
        fit["_model"].scores(row)
    return model
