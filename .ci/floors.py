"""Print the lowest version that pyproject.toml admits of each dependency, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra, listed in project["optional-dependencies"].items():
    if not extra.startswith("cuda"):  # these need a GPU, and exclude each other
        requirements += listed

for requirement in requirements:
    floor = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if floor:
        print(f"{floor[1]}=={floor[2]}")
