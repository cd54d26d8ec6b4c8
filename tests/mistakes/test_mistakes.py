import runpy
from pathlib import Path

import pytest

PLANT = runpy.run_path(Path(__file__).with_name("plant.py"))


@pytest.mark.parametrize("name", PLANT["MISTAKES"])
def test_each_mistake_still_has_its_one_place_in_the_source(name):
    _, file, right, wrong = PLANT["MISTAKES"][name]
    source = (PLANT["ROOT"] / file).read_text("utf-8")
    assert source.count(right) == 1
    compile(source.replace(right, wrong), file, "exec")
