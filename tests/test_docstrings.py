"""Every public name's docstring agrees with its signature, and its example runs."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import sqda

ROOT = Path(__file__).parents[1]
MODULES = re.findall(
    r"^\| `(sqda[\w.]*)` \|", (ROOT / "docs/reference.md").read_text("utf-8"), re.M
)
PUBLIC = {
    name: getattr(module, name) for module in map(import_module, MODULES) for name in module.__all__
}
every = pytest.mark.parametrize("name", PUBLIC)


def sections(thing):
    parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(thing))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def documented(section):
    """Return the names in a section, each of which must have a description."""
    entries = re.findall(r"^(\S.*?)(?: : .*)?(\n    \S)?(?(2).*|$)", section, re.M)
    assert all(described for _, described in entries), entries
    return [name for names, _ in entries for name in names.split(", ")]


def parameters(thing):
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):
        return inspect.signature(thing).parameters if issubclass(thing, tuple) else {}
    names = inspect.signature(thing).parameters
    return [name for name in names if name not in ("self", "args", "kwargs")]


def test_the_reference_lists_every_public_name():
    sources = (ROOT / folder for folder in ("research", "solvers", "theory_checks", "figures"))
    for path in (path for folder in sources for path in folder.rglob("*.py")):
        if listed := re.search(r"^__all__ = \[(.*?)\]", path.read_text("utf-8"), re.M | re.S):
            assert set(re.findall(r'"(\w+)"', listed[1])) <= set(PUBLIC), path


@every
def test_the_docstring_matches_the_signature(name):
    thing, found = PUBLIC[name], sections(PUBLIC[name])
    if "Parameters" in found:
        assert sorted(documented(found["Parameters"])) == sorted(parameters(thing))
    else:  # a record that users receive, and do not build
        fields = re.findall(r"\w+", found.get("Attributes", ""))
        assert set(parameters(thing)) <= set(fields)
    if inspect.isfunction(thing):
        assert ("Returns" in found) == (inspect.signature(thing).return_annotation is not None)
        assert "Raises" in found or "is not raised" in found["Returns"]
    for method_name, method in inspect.getmembers(thing, inspect.isfunction):
        if method.__module__.startswith("sqda") and not method_name.startswith("_"):
            listed = sections(method).get("Parameters")
            assert not listed or sorted(documented(listed)) == sorted(parameters(method))


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith("Warning")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        sections(PUBLIC[name])["Examples"], {}, name, "", 0
    )
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("module", ["sqda.runtime.messages", "sqda.runtime.tasks"])
def test_a_modules_opening_example_runs(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert failed == 0
    assert attempted > 0


def test_the_version_stands_alike_everywhere():
    for file, line in (("pyproject.toml", 'version = "{}"'), ("CITATION.cff", "version: {}")):
        assert line.format(sqda.__version__) in (ROOT / file).read_text("utf-8").splitlines()
