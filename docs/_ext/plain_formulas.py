"""Let docstrings write |t| for an absolute value, which reST would read as a substitution."""

import re
from typing import Any

from sphinx.application import Sphinx

_CODE_OR_BAR = re.compile(r"(``.*?``|`.*?`)|(?<!\\)\|")


def escape_bars(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Escape every bar but those in code."""
    in_doctest = False
    for i, line in enumerate(lines):
        in_doctest = line.lstrip().startswith(">>>") or (in_doctest and bool(line.strip()))
        if not in_doctest:
            lines[i] = _CODE_OR_BAR.sub(lambda match: match[1] or r"\|", line)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", escape_bars)
    return {"parallel_read_safe": True}
