"""Build the compiled core. MNIG_SANITIZE=1 adds ASan, UBSan and Cython's bounds checks."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("MNIG_SANITIZE") == "1"
BUILD = "build/sanitized" if SANITIZE else "build/cython"
SHARED = Path("mnig/_core/cython_runtime.c")  # Cython's memoryviews, compiled once for all modules

# No -march=native, -ffast-math or OpenMP: wheels must run anywhere, keep NaNs and survive fork.
COMPILE = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
# Python's own flags make signed integers wrap, which costs the kernels two steps for each index.
KERNELS = ["-fno-wrapv", "-fstrict-overflow"]
LINK: list[str] = []
if sys.platform == "win32":
    COMPILE, KERNELS = ["/O2", "/std:c11"], []
elif SANITIZE:
    LINK = ["-fsanitize=address,undefined"]
    COMPILE = ["-O2", "-g1", "-DMNIG_SANITIZE", "-fno-sanitize-recover=all", "-Wno-psabi", *LINK]


def extension(source: Path) -> Extension:
    kernels = sorted(c.as_posix() for c in Path("csrc").glob("*.c") if source.stem == "kernels")
    return Extension(
        f"mnig._core.{source.stem}",
        [source.as_posix(), *kernels],
        depends=sorted(header.as_posix() for header in Path("csrc").glob("*.h"))
        if kernels
        else ["csrc/kernels.h"],
        include_dirs=["csrc", np.get_include()],
        library_dirs=[str(Path(np.__file__).parent / "random" / "lib")],
        libraries=["npyrandom"] if sys.platform == "win32" else ["npyrandom", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=COMPILE + KERNELS if kernels else COMPILE,
        extra_link_args=LINK,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in [*sorted(Path("mnig/_core").glob("*.pyx")), SHARED]],
        shared_utility_qualified_name=f"mnig._core.{SHARED.stem}",
        build_dir=BUILD,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "show_performance_hints": not SANITIZE,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
