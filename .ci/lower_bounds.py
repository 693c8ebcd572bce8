"""Print pip constraints that pin the dependencies, and the extras named as arguments, to their lower bounds."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [requirement for extra in sys.argv[1:] for requirement in project["optional-dependencies"][extra]]
for requirement in project["dependencies"] + extras:
    name, _, bound = requirement.partition(">=")
    if not bound:
        sys.exit(f"{requirement} has no lower bound in pyproject.toml.")
    print(f"{name.partition('[')[0]}=={bound}")
