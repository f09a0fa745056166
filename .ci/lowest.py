"""Print a pip constraint that pins each runtime dependency to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    found = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if not found:
        raise SystemExit(f"{requirement} in pyproject.toml has no lower bound; give it one")
    print(f"{found[1]}=={found[2]}")
