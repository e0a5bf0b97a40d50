"""Builds the C kernels; without a compiler the package installs and runs on NumPy."""

import sys

from setuptools import Extension, setup

# Fused multiply-adds would round differently from the NumPy reference.
flags = [] if sys.platform == "win32" else ["-O3", "-ffp-contract=off"]

setup(
    ext_modules=[
        Extension(
            "vlbio.codecs._kernels",
            [
                f"vlbio/codecs/_{part}.c"
                for part in ("kernels", "unpack", "tiles", "pack", "move", "count")
            ],
            depends=["vlbio/codecs/_kernels.h"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=flags,
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
