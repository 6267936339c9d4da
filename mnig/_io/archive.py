"""Writing files whole or not at all, and the archive format of saved fits and checkpoints."""

import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from mnig._base.checks import Array

PathLike = str | os.PathLike[str]


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


def require_writable(path: PathLike) -> Path:
    """Return the file that `path` leads to, having checked that it can be replaced."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the file is read-only.")
    probe = _beside(target)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        cause = error.strerror if target.parent.is_dir() else "its folder does not exist"
        raise type(error)(f"Cannot write {path}: {cause}.") from None
    probe.unlink()
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` once it is complete."""
    target = require_writable(path)
    partial = _beside(target)
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def write_archive(
    path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    text = json.dumps({"format": f"mnig {kind}", "version": version, **header})
    with replacing(path) as file:
        np.savez(file, header=np.array(text), **arrays)


def read_archive(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    with open(path, "rb") as file:
        start = file.read(4)
        foreign = ValueError(f"{path} is not an mnig {kind}." + " It is empty." * (not start))
        if start != b"PK\x03\x04":
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = _header(archive)
                known = header.get("format") == f"mnig {kind}" and header["version"] <= newest
                arrays = {name: archive[name] for name in archive.files} if known else {}
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged ({error}).") from None
    if header.get("format") != f"mnig {kind}":
        raise foreign
    if header["version"] > newest:
        raise ValueError(
            f"{path} has format version {header['version']}, but this mnig reads up to {newest}. "
            "Upgrade mnig to open it."
        )
    return header, arrays


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError, SyntaxError),
)


def _header(archive: Any) -> dict[str, Any]:
    text = archive["header"] if "header" in archive.files else ""
    return json.loads(str(text)) if str(text).startswith('{"') else {}
