"""Importing the optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {error.name}, which is not installed. Install it with "
            f'`pip install "mnig[{extra}]"`, or `pip install ".[{extra}]"` in a clone of mnig.',
            name=error.name,
        ) from None
