import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of the paper's data sets."""
    if not os.environ.get("SQDA_DATA"):
        pytest.skip("set SQDA_DATA to the folder that holds the paper's data sets")
    return Path(os.environ["SQDA_DATA"])
