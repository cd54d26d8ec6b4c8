"""Fail unless every module of the checkout imports from the installed wheel."""

import importlib
import os
import sys
import tomllib
from pathlib import Path

checkout = Path(__file__).resolve().parents[1]
site = Path(os.environ["PYTHONPATH"])
project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))

for package, folder in project["tool"]["setuptools"]["package-dir"].items():
    for source in sorted((checkout / folder).rglob("*.py")):
        parts = source.relative_to(checkout / folder).with_suffix("").parts
        name = ".".join([package, *parts]).removesuffix(".__init__")
        if not Path(importlib.import_module(name).__file__).is_relative_to(site):
            sys.exit(f"{name} is missing from the wheel; list its package in pyproject.toml.")
