"""Print each dependency at its lower bound, as a constraints file for pip."""

import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in settings["project"]["dependencies"]:
    print(requirement.split(",")[0].replace(">=", "=="))
