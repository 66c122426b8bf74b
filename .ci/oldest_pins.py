"""Print pip constraints that hold each requirement in pyproject.toml to the oldest it allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = project["optional-dependencies"]

for requirement in project["dependencies"] + extras["all"]:
    floor = re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)
    if floor is None:
        raise SystemExit(f"pyproject.toml must give {requirement!r} as name>=version.")
    print("==".join(floor.groups()))
print("polars<2")  # scikit-learn 1.8 does not read the column names of polars 2
