"""Write the reference's index from `__all__`, so that every public name gets a page."""

import inspect
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator
from sphinx.application import Sphinx

import skel

SECTIONS = (
    "Estimators",
    "Searches",
    "Results",
    "Plots",
    "Functions",
    "Warnings and errors",
    "Data",
)


def section_of(name: str, value: Any) -> str:
    """The one of `SECTIONS` that lists a public object."""
    if name.startswith("skel.datasets."):
        return "Data"
    if not inspect.isclass(value):
        return "Functions"
    if issubclass(value, Exception):
        return "Warnings and errors"
    if issubclass(value, BaseEstimator):
        return "Searches" if "Search" in name else "Estimators"
    return "Plots" if name.endswith("Display") else "Results"


def public_objects() -> dict[str, Any]:
    """Everything in the two `__all__` lists, by its dotted path."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (skel, skel.datasets)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }


def index_page() -> str:
    """A table for each section, from which autosummary makes the pages."""
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS}
    for path, value in public_objects().items():
        sections[section_of(path, value)].append(path)
    lines = ["Reference", "=========", ""]
    for title, paths in sections.items():
        if paths:
            lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree:"]
            lines += ["   :signatures: none", "", *(f"   ~{path}" for path in paths), ""]
    return "\n".join(lines)


def write_index(app: Sphinx, config: Any) -> None:
    """Leave an unchanged page alone, so that Sphinx need not read it again."""
    page, text = Path(app.srcdir, "reference", "index.rst"), index_page()
    if not page.exists() or page.read_text("utf-8") != text:
        page.parent.mkdir(exist_ok=True)
        page.write_text(text, "utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", write_index)
    return {"parallel_read_safe": True}
