"""Sphinx's settings. `make docs` builds the site, with no network, from what stage.py writes."""

from pathlib import Path
from typing import Any

from sphinx_gallery.sorting import ExplicitOrder

import sqda

project, release = "sqda", sqda.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wide.css"]
html_show_copyright = html_copy_source = False
templates_path = [str(Path(__file__).parent / "templates")]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
# Methods of `Problem` that serve the package's own solvers.
_INTERNAL = {"free_fit", "kernel_arguments", "replaced", "screening", "shaped", "slope", "value_at"}

_TUTORIALS = [
    "first_model",
    "two_solvers",
    "hubs",
    "own_norm",
    "own_penalty",
    "scad",
    "own_solver",
    "communities",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in _TUTORIALS]),
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
}


def _skip(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """Leave out internal members, and inherited ones that are not ours."""
    if name in _INTERNAL:
        return True
    function = getattr(member, "fget", getattr(member, "func", member))
    return None if str(getattr(function, "__module__", "")).startswith("sqda") else True


def setup(app: Any) -> None:
    """Register the rule for members."""
    app.connect("autodoc-skip-member", _skip)
