"""A `myokit.Simulation1d` that compiles once per user.

Myokit can store a compiled `Simulation` but not a `Simulation1d`, so this steps into its private
``_compile``. Should a release of Myokit rename that, the simulation just compiles every time.
"""

import importlib.machinery
import importlib.util
import shutil
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import myokit

from .._models import Cell
from .cache import cached

# Myokit keeps a simulation's data in global variables, and changes directory as it compiles.
MYOKIT_LOCK = threading.RLock()


def coupled(model: myokit.Model) -> myokit.Model:
    """Return a copy whose diffusion current is in mV/ms, whatever unit its own currents have."""
    model = model.clone()
    if (own := model.binding("diffusion_current")) is not None:
        own.set_binding(None)
        own.set_rhs(0)
    diffusion = model.add_component_allow_renaming("coupling").add_variable("diffusion")
    diffusion.set_rhs(0)
    diffusion.set_binding("diffusion_current")
    voltage = model.label("membrane_potential")
    voltage.set_rhs(myokit.Minus(voltage.rhs(), myokit.Name(diffusion)))
    return model


def with_constants_as_states(cell: Cell) -> myokit.Model:
    """Return a coupled model whose state is the cell's, followed by the cell's constants.

    Simulation1d cannot set constants, so each becomes a state that does not change.
    """
    model = coupled(cell.model)
    for variable in cell.variables.values():
        constant = model.get(variable.qname())
        if constant.is_nested():  # a state must belong to a component
            outer = constant.parent(myokit.Component).add_variable_allow_renaming("constant")
            constant.set_rhs(myokit.Name(outer))
            constant = outer
        constant.set_rhs(0)
        constant.promote(0)
    model.set_initial_values(cell.initial_state + list(cell.constants.values()))
    return model


class CachedSimulation1d(myokit.Simulation1d):
    """`key` must differ between models whose equations or constants differ."""

    def __init__(self, model: myokit.Model, key: str, ncells: int = 1) -> None:
        self._module_name = f"myokit_bocf_cable_{key}"  # one module serves any number of cells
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
