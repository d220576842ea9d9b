"""Builds the Cython extensions. Metadata and tool settings are in pyproject.toml.

SBRP_CHECKED=1 makes the build that the tests hold the usual one against: every index is checked,
and only the portable loops are compiled.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SBRP_CHECKED") == "1"

# No -march=native, which would tie a wheel to one CPU, and no -ffast-math, which would make the
# whole process flush denormals. The loops choose their vector instructions at run time.
FLAGS = ["-O0" if CHECKED else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
FLAGS += ["-fopenmp-simd", "-fno-wrapv"]  # Python's -fwrapv keeps index arithmetic inside loops

DISPATCH = Path("sbrp_core/_tracing/_dispatch.h")

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix(), DISPATCH.parent.as_posix()],
        depends=[header.as_posix() for header in (DISPATCH, *source.parent.glob("*.h"))],
        define_macros=[("SBRP_CHECKED", "1")] if CHECKED else [],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    )
    for source in sorted(Path().glob("sbrp_*/**/*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={
        "build": {"build_base": "build/checked" if CHECKED else "build"},
        "build_ext": {"parallel": os.cpu_count()},
    },
)
