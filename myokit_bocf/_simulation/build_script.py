"""Compile ``source.c`` in the current folder to ``built.bin``, as ``options.json`` says.

This runs as a process of its own, since setuptools needs the working directory, the standard
streams and the root logger for itself. It finds the compiler that Myokit would, on every platform.
"""

import json
import sys
from pathlib import Path
from typing import Any

from setuptools import Distribution, Extension
from setuptools.command.build_ext import build_ext


class _Build(build_ext):
    def get_export_symbols(self, _extension: Extension) -> list[str]:
        return []  # each source marks its own, and the kernel is no Python module

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            # Python's own flags ask for debugging symbols, which take a quarter of the time.
            extension.extra_compile_args = [*extension.extra_compile_args, "-g0"]
        elif extension.extra_compile_args:
            extension.extra_compile_args = ["/O2", "/std:c11"]  # in place of GCC's
        super().build_extension(extension)


def main(alternative_flags: list[list[str]], **options: Any) -> int:
    for flags in alternative_flags:
        extension = Extension("built", ["source.c"], extra_compile_args=flags, **options)
        distribution = Distribution({"ext_modules": [extension], "cmdclass": {"build_ext": _Build}})
        try:
            distribution.parse_config_files()  # where Myokit's users choose MinGW
            command = distribution.get_command_obj("build_ext")
            command.build_lib = command.build_temp = "build"  # not a folder that others share
            command.ensure_finalized()
            command.run()
        except Exception as error:  # its class varies with the platform and with setuptools
            print(error, file=sys.stderr)
        else:
            Path(command.get_ext_fullpath("built")).rename("built.bin")
            return 0
    return 1


if __name__ == "__main__":
    sys.exit(main(**json.loads(Path("options.json").read_bytes())))
