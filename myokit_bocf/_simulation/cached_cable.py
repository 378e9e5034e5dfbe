"""A `myokit.Simulation1d` that compiles once per user.

Myokit can store a compiled `Simulation` but not a `Simulation1d`, so this steps into its private
``_compile``. Should a release of Myokit rename that, the simulation just compiles every time.
"""

import importlib.machinery
import importlib.util
import shutil
from pathlib import Path
from types import ModuleType
from typing import Any

import myokit

from .cache import cached


class CachedSimulation1d(myokit.Simulation1d):
    """`key` must differ between models whose equations or constants differ."""

    def __init__(self, model: myokit.Model, key: str, ncells: int = 1) -> None:
        self._module_name = f"myokit_bocf_cable_{key}_{ncells}"
        super().__init__(model, ncells=ncells, rl=True)

    def _compile(self, _name: str, template: Any, variables: dict[str, Any], *rest: Any) -> Any:
        name, compile_module = self._module_name, super()._compile

        def build(_scratch: Path) -> bytes:
            named = {**variables, "module_name": name}
            module, folder = compile_module(name, template, named, *rest, store_build=True)
            try:
                return Path(module.__file__).read_bytes()
            finally:
                shutil.rmtree(folder, ignore_errors=True)

        def load(path: Path) -> ModuleType:
            loader = importlib.machinery.ExtensionFileLoader(name, str(path))
            spec = importlib.machinery.ModuleSpec(name, loader, origin=str(path))
            return importlib.util.module_from_spec(spec)

        return cached("cable", f"{name} {myokit.__version__}", build, load)
