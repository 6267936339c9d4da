"""Importing mnig."""

import shutil
import subprocess
import sys
from pathlib import Path

import mnig


def test_start_up_imports_no_extra():
    code = "import sys, mnig; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {
        "pandas",
        "tqdm",
        "matplotlib",
        "sklearn",
        "arviz",
        "dask",
        "scipy.special",
    }


def test_an_unbuilt_folder_says_how_to_build(tmp_path):
    ignore = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(mnig.__file__).parent, tmp_path / "mnig", ignore=ignore)
    command = [sys.executable, "-S", "-c", "import mnig"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
