"""Progress bars."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def new_bar(progress: bool | None, unit: str, **options: Any) -> Any:
    """A bar on standard error, or None. By default there is one on a terminal or in a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return None
    from tqdm import tqdm

    return tqdm(unit=f" {unit}", leave=False, delay=0 if progress else 1, **options)


def shown(items: Sequence[T], text: str, unit: str, progress: bool | None) -> Iterator[T]:
    bar = new_bar(progress, unit, iterable=items, desc=text) if len(items) > 1 else None
    return iter(items if bar is None else bar)
