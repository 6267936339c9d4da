"""A record of finished calls, from which an interrupted fit resumes.

A fit is a fixed sequence of pure calls (see `Engine`). To resume, the same fit runs again
and takes each recorded result in place of computing it, so it ends with the same draws.
"""

import dataclasses
import hashlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._io.archive import PathLike, read_archive, write_archive

VERSION = 1
LEAST_SECONDS = 2.0
WRITING_SHARE = 0.05  # of the time, at most


def digest(value: Any) -> str:
    """A hash of nested arrays, dataclasses and plain values."""
    if isinstance(value, np.ndarray):
        data = value.tobytes()
    elif dataclasses.is_dataclass(value):
        return digest(tuple(vars(value).values()))
    elif isinstance(value, tuple | list):
        data = "".join(map(digest, value)).encode()
    else:
        data = str(value).encode()
    return hashlib.sha256(data).hexdigest()[:32]


class Checkpoint:
    """`settings` must match those in an existing file, whose `entropy` then replaces the given."""

    def __init__(self, path: PathLike, settings: dict[str, Any], entropy: int) -> None:
        self._path, self.entropy = path, entropy
        self._settings = {name: digest(value) for name, value in settings.items()}
        self._results: dict[str, tuple[Array, ...]] = {}
        self._lock = threading.Lock()
        self._due, self._changed = 0.0, True
        if os.path.exists(path):
            self._read()
        self.write()

    def _read(self) -> None:
        header, arrays = read_archive(self._path, "checkpoint", VERSION)
        differing = [k for k, v in self._settings.items() if header["settings"].get(k) != v]
        if differing:
            raise ValueError(
                f"The checkpoint {self._path} is from a fit with other {'; '.join(differing)}. "
                "Repeat that call, or delete the file or give another path to start afresh."
            )
        self.entropy, self._changed = int(header["entropy"]), False
        words, start = arrays["words"], 0
        for name, layout in header["calls"].items():
            result = []
            for dtype, shape in layout:
                size = int(np.prod(shape))
                result.append(words[start : start + size].view(dtype).reshape(shape))
                start += size
            self._results[name] = tuple(result)

    def remember(self, call: Any, compute: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
        name = digest(call)
        if name not in self._results:
            result = compute()
            with self._lock:
                self._results[name], self._changed = result, True
            self.write(only_if_due=True)
        return self._results[name]

    def write(self, only_if_due: bool = False) -> None:
        with self._lock:
            start = time.monotonic()
            if not self._changed or (only_if_due and start < self._due):
                return
            calls = {
                name: [(array.dtype.name, array.shape) for array in result]
                for name, result in self._results.items()
            }
            words = [a.ravel().view(np.uint64) for result in self._results.values() for a in result]
            header = {"settings": self._settings, "entropy": str(self.entropy), "calls": calls}
            joined = np.concatenate([np.empty(0, np.uint64), *words])
            write_archive(self._path, "checkpoint", VERSION, header, {"words": joined})
            now = time.monotonic()
            self._due, self._changed = (
                now + max(LEAST_SECONDS, (now - start) / WRITING_SHARE),
                False,
            )
