"""Print the requirements of one extra of pyproject.toml, with nested extras spelled out."""

import sys
import tomllib
from pathlib import Path

EXTRAS = tomllib.loads(Path("pyproject.toml").read_text())["project"]["optional-dependencies"]


def show(extra: str) -> None:
    for requirement in EXTRAS[extra]:
        if requirement.startswith("mnig["):
            for nested in requirement[5:-1].split(","):
                show(nested)
        else:
            print(requirement)


show(sys.argv[1])
