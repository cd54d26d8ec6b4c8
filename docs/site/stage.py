"""Copy the manual into one folder for Sphinx: python stage.py FOLDER.

The Markdown is written to be read in the repository. Here its links to code and to tutorials become
links to pages, the tables of index.md become the navigation, and the reference is filled in.
"""

import posixpath
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"\[([^\]]*)\]\((?!https?:)([^)#]+)(#[^)]*)?\)")
_MODULE_ROW = re.compile(r"^\| `(sqda[\w.]*)` \|", re.MULTILINE)


def stage(source: Path) -> None:
    """Fill a new folder. Beside it go the tutorials, which write where they run."""
    shutil.copytree(ROOT / "examples", source.parent / "examples")
    shutil.copytree(ROOT / "figures", source / "figures", ignore=shutil.ignore_patterns("*.py*"))
    for table in source.rglob("table*.md"):
        _write(table, f"# Table {table.stem[-1]}\n\n{table.read_text('utf-8')}", orphan=True)
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]:
        text = _relinked(page, source)
        if page.name == "README.md":
            text += _navigation(_relinked(ROOT / "docs/index.md", source))
        if page.name == "reference.md":
            text += _reference(_MODULE_ROW.findall(text))
        name = page.relative_to(ROOT).as_posix().replace("README", "index")
        _write(source / name, text, orphan=page.name == "index.md")


def _relinked(page: Path, source: Path) -> str:
    def relink(link: re.Match[str]) -> str:
        path = (page.parent / link[2]).resolve().relative_to(ROOT)
        if path.parts[0] == "examples":
            return f"[{link[1]}](/tutorials/{path.stem if path.suffix else 'index'}.rst)"
        if path.suffix == ".py":
            return f"[{link[1]}](/{_code_page(path, link[1], source)})"
        if path.name == "README.md":
            return f"[{link[1]}](/index.md{link[3] or ''})"
        if path.suffix == ".cff":
            shutil.copy(ROOT / path, source / path)
        return link[0]

    return _LINK.sub(relink, page.read_text("utf-8"))


def _code_page(path: Path, label: str, source: Path) -> str:
    """Write a page with the function that a `label` names, or else with the whole file."""
    name = label.strip("`") if re.fullmatch(r"`[\w.]+`", label) else ""
    page = f"code/{'-'.join(filter(None, (*path.with_suffix('').parts, name)))}.md"
    include = f"```{{literalinclude}} /{path.as_posix()}\n:lineno-match:\n"
    if name:
        include += f":pyobject: {name}\n"
    _write(source / page, f"# {name or path.name}\n\nIn `{path}`:\n\n{include}```\n", orphan=True)
    _write(source / path, (ROOT / path).read_text("utf-8"))
    return page


def _navigation(contents: str) -> str:
    """Return a hidden list of pages for each heading of the manual's contents."""
    text = ""
    for heading, table in re.findall(r"^## (.+)\n\n((?:\|.*\n)+)", contents, re.MULTILINE):
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n"
        for title, page in re.findall(r"^\| \[(.+?)\]\((.+?)\)", table, re.MULTILINE):
            text += f"{title} <{posixpath.normpath(posixpath.join('/docs', page))}>\n"
        text += "```\n"
    return text


def _reference(modules: list[str]) -> str:
    """Return a section for each module. A name has its page under the first module that has it."""
    text = ""
    homes: dict[str, str] = {}
    for module in modules:
        names = import_module(module).__all__
        own = [name for name in names if name not in homes]
        links = [f"{{py:obj}}`~{homes[name]}.{name}`" for name in names if name in homes]
        homes.update(dict.fromkeys(own, module))
        text += f"\n## `{module}`\n"
        if own:
            text += f"\n```{{eval-rst}}\n.. currentmodule:: {module}"
            text += "\n\n.. autosummary::\n   :toctree: api\n   :nosignatures:\n\n"
            text += "".join(f"   {name}\n" for name in own) + "```\n"
        if links:
            text += f"\nDescribed above, and also importable from here: {', '.join(links)}.\n"
    return text


def _write(path: Path, text: str, orphan: bool = False) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if orphan:
        text = "---\norphan: true\n---\n\n" + text
    path.write_text(text, "utf-8")


if __name__ == "__main__":
    stage(Path(sys.argv[1]))
