"""The reference names every public module, and the site's copy shows each one's names."""

import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = {
    "research": "sqda",
    "solvers": "sqda.solvers",
    "theory_checks": "sqda.theory_checks",
    "figures": "sqda.figures",
}
# Users import these names from `sqda.data`.
INTERNAL = {"sqda.data.tables"}


def modules_with_all():
    for folder, package in PACKAGES.items():
        for path in (ROOT / folder).rglob("*.py"):
            if re.search(r"^__all__\b", path.read_text("utf-8"), re.MULTILINE):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join([package, *parts]).removesuffix(".__init__")


PUBLIC = sorted(set(modules_with_all()) - INTERNAL)


def test_the_reference_lists_every_module_with_public_names():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| `(sqda[\w.]*)` \|", page, re.MULTILINE)) == PUBLIC


@pytest.fixture(scope="module")
def site_page(tmp_path_factory):
    source = tmp_path_factory.mktemp("site") / "source"
    runpy.run_path(ROOT / "docs/site/stage.py")["stage"](source)
    return (source / "docs/reference.md").read_text("utf-8")


@pytest.mark.parametrize("module", PUBLIC)
def test_the_site_shows_each_name_under_its_module(module, site_page):
    section = site_page.partition(f"\n## `{module}`\n")[2].partition("\n## ")[0]
    assert set(import_module(module).__all__) - set(re.findall(r"\w+", section)) == set()
