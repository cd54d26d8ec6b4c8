"""The manual's Python examples run, and print what it shows.

A ```python block that prints is followed directly by a ```text block with its output. A page's
blocks run in order, in one namespace.
"""

import inspect
import re
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pytest

from sqda.solvers.statement import state_objective

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n*```text\n(.*?)^```$)?", re.S | re.M)
NUMBER = re.compile(r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|\w+|\S")
# Digits beyond these depend on the processor, however many an example shows.
RELATIVE_NOISE = Decimal("1e-5")


class Example(NamedTuple):
    line: int  # of the opening fence
    code: str
    shown: str


def examples_of(text):
    return [
        Example(text.count("\n", 0, found.start()) + 1, found[1], found[2] or "")
        for found in EXAMPLE.finditer(text + "\n")
    ]


def agree(shown, printed):
    """Words and whole numbers must be equal. Decimals may differ by one in the last digit."""
    if shown == printed:
        return True
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return False
    if shown.isdigit() or printed.isdigit():
        return False
    ours, theirs = Decimal(shown), Decimal(printed)
    # Python drops trailing zeros, so the longer of the two tells how they were rounded.
    last_place = min(ours.as_tuple().exponent, theirs.as_tuple().exponent)
    if last_place == 0:
        return ours == theirs
    return abs(ours - theirs) <= max(Decimal(10) ** last_place, RELATIVE_NOISE * abs(ours))


def difference(shown, printed):
    """Describe the first difference between two outputs, whatever their spacing, if any."""
    if printed.strip() and not shown.strip():
        return "no ```text block shows what it prints"
    for expected, actual in zip_longest(TOKEN.findall(shown), TOKEN.findall(printed), fillvalue=""):
        if not agree(expected, actual):
            return f"the page shows {expected!r} where it prints {actual!r}"
    return None


def faults_of(page, text, capsys):
    """Run a page's examples, and describe each whose output is not as shown."""
    namespace, faults = {}, []
    for number, example in enumerate(examples_of(text), 1):
        # The blank lines make a traceback give the line's number in the page.
        exec(compile("\n" * example.line + example.code, page, "exec"), namespace)
        printed = capsys.readouterr().out
        if fault := difference(example.shown, printed):
            place = f"{page}, block {number}, line {example.line}"
            faults.append(f"{place}: {fault}. Its output is:\n{printed}")
    return faults


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if examples_of(text)])
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if faults := faults_of(page, PAGES[page], capsys):
        pytest.fail("\n".join(faults), pytrace=False)


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("error 0.25", "error 0.26", True),
        ("error 0.25", "error 0.27", False),
        ("0.5", "0.499", True),
        ("0.5", "0.54", False),
        ("[1. 0.]", "[0.999 -0.   ]", True),
        ("[1. 0.]", "[1. 1.]", False),
        ("3.1e-07", "3.2e-07", True),
        ("3.1e-07", "3.1e-06", False),
        ("0.123456789", "0.123456999", True),
        ("25 edges", "26 edges", False),
        ("-25", "-26", False),
        ("01", "1", False),
        ("True", "False", False),
        ("0.5", "nan", False),
        ("a b", "a", False),
        ("a", "a b", False),
    ],
)
def test_the_comparison_allows_only_rounding(shown, printed, is_same):
    assert (difference(shown, printed) is None) == is_same


def test_a_fault_names_its_page_block_and_difference(capsys):
    text = (
        "```python\nx = 2\n```\n\n"
        "```python\nprint(x)\n```\n\n```text\n3\n```\n\n"
        "```python\nprint(x)\n```\n\nProse comes between.\n\n```text\n2\n```\n"
    )
    assert faults_of("page.md", text, capsys) == [
        "page.md, block 2, line 5: the page shows '3' where it prints '2'. Its output is:\n2\n",
        "page.md, block 3, line 13: no ```text block shows what it prints. Its output is:\n2\n",
    ]


def test_the_readme_shows_the_statement_that_runs():
    assert inspect.getsource(state_objective) in PAGES["README.md"]
