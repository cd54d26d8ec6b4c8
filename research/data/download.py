"""Find the data sets' files."""

import os
from pathlib import Path

from sqda.data.files import PathLike


def locate(name: str, data_dir: PathLike | None = None) -> Path:
    """Return the file of this name in `data_dir`, or else in the folder that SQDA_DATA names."""
    for folder in (data_dir, os.environ.get("SQDA_DATA")):
        if folder and (path := Path(folder) / name).is_file():
            return path
    raise FileNotFoundError(f"Cannot find {name}. Put it in the folder of --data-dir or SQDA_DATA.")
