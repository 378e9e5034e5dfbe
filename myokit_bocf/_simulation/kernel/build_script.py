"""Compile ``stepper.c`` in the current folder to ``kernel.bin``.

This runs as a process of its own, to keep the compiler's output and setuptools out of the user's.
Setuptools finds the compiler that Myokit uses too, on every platform.
"""

import sys

import setuptools  # noqa: F401  (it supplies distutils)

# isort: split
from distutils import ccompiler, sysconfig

# From fastest to most portable. None lets the compiler reorder arithmetic or assume that there is
# no NaN; the two -fno flags only let it evaluate both sides of an if(), which vectorizing needs.
_VECTORIZE = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
_GNU_FLAGS = [[*_VECTORIZE, "-march=native"], _VECTORIZE, []]
_MSVC_FLAGS = [["/O2", "/std:c11"]]


def main(source_folder: str) -> int:
    compiler = ccompiler.new_compiler()
    sysconfig.customize_compiler(compiler)
    msvc = ccompiler.get_default_compiler() == "msvc"
    for flags in _MSVC_FLAGS if msvc else _GNU_FLAGS:
        try:
            objects = compiler.compile(
                ["stepper.c"], include_dirs=[".", source_folder], extra_postargs=flags
            )
            compiler.link_shared_object(objects, "kernel.bin", libraries=[] if msvc else ["m"])
        except Exception as error:  # its class varies with the platform and with setuptools
            print(error, file=sys.stderr)
        else:
            return 0
    return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
