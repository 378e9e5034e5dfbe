"""Myokit's simulators, as this package compiles them. No model reaches a compiler otherwise.

Myokit pastes a model's names and descriptions into its C, compiles at every start, and changes the
whole process's working directory as it does. These subclasses give it the equations alone, and
step into its private ``_compile`` to use `toolchain` instead.
"""

import hashlib
import importlib.machinery
import importlib.util
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import myokit

from .._models import Cell
from .toolchain import CompilerError, compiled

# Myokit keeps a simulation's data in global variables.
MYOKIT_LOCK = threading.RLock()

_PLACEHOLDER = "MYOKIT_BOCF_MODULE"


def bare_equations(model: myokit.Model) -> tuple[myokit.Model, dict[str, str]]:
    """Return a copy without the author's names and comments, and the new name of each variable.

    The copy has one component, which also suits OpenCL: it refuses those that need each other.
    """
    bare = myokit.Model()
    component = bare.add_component("cell")
    originals = sorted(model.variables(deep=True), key=lambda variable: variable.qname())
    copies = {old: component.add_variable(f"x{i}") for i, old in enumerate(originals)}
    for state, value in zip(model.states(), model.initial_values(as_floats=True), strict=True):
        copies[state].promote(value)
    renamed = {myokit.Name(old): myokit.Name(new) for old, new in copies.items()}
    for old, new in copies.items():
        new.set_rhs(old.rhs().clone(subst=renamed))
        if old.binding() in ("time", "pace", "diffusion_current"):
            new.set_binding(old.binding())
    copies[model.label("membrane_potential")].set_label("membrane_potential")
    return bare, {old.qname(): new.qname() for old, new in copies.items()}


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
    model.set_initial_values(cell.initial_state + [cell.constants[n] for n in cell.variables])
    return model


def scale_states(model: myokit.Model, states: Sequence[str]) -> dict[str, str]:
    """Make each of `states` count in a unit of its own, and name the constant that holds it."""
    component = model.add_component_allow_renaming("scales")
    units = {name: component.add_variable_allow_renaming("unit") for name in states}
    products: dict[myokit.Expression, myokit.Expression] = {}
    for name, unit in units.items():
        unit.set_rhs(1)
        for lhs in (myokit.Name(model.get(name)), model.get(name).lhs()):
            products[lhs] = myokit.Multiply(lhs, unit.lhs())
    for variable in model.variables(deep=True):
        variable.set_rhs(variable.rhs().clone(subst=products))
    for name, unit in units.items():
        model.get(name).set_rhs(myokit.Divide(model.get(name).rhs(), unit.lhs()))
    return {name: unit.qname() for name, unit in units.items()}


class _Cached(myokit.CModule):
    def _compile(
        self,
        _name: str,
        template: Any,
        variables: dict[str, Any],
        libs: Sequence[str],
        libd: Sequence[Any] | None = None,
        incd: Sequence[Any] | None = None,
        larg: Sequence[str] | None = None,
        **_unused: Any,
    ) -> ModuleType:
        source = self._export_inner(template, {**variables, "module_name": _PLACEHOLDER})
        name = f"myokit_bocf_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
        folders = [str(folder) for folder in libd or ()]
        _register_dll_folders(folders)

        def load(path: Path) -> ModuleType:
            loader = importlib.machinery.ExtensionFileLoader(name, str(path))
            spec = importlib.machinery.ModuleSpec(name, loader, origin=str(path))
            return importlib.util.module_from_spec(spec)

        try:
            return compiled(
                Path(template).stem,
                {"source.c": source.replace(_PLACEHOLDER, name)},
                load,
                libraries=libs,
                library_dirs=folders,
                runtime_library_dirs=[] if sys.platform == "win32" else folders,
                include_dirs=[str(folder) for folder in incd or ()],
                extra_link_args=larg or [],
            )
        except ImportError as error:  # it was built, but a library that it needs cannot be loaded
            raise CompilerError(f"  {error}") from error


class _Simulator(_Cached):
    """`names` gives the name under which to log or set each of the model's variables."""

    def __init__(self, model: myokit.Model, **options: Any) -> None:
        bare, self.names = bare_equations(model)
        with MYOKIT_LOCK:
            super().__init__(bare, **options)


class CellSimulator(_Simulator, myokit.Simulation):
    pass


class CableSimulator(_Simulator, myokit.Simulation1d):
    pass


class SheetSimulator(_Simulator, myokit.SimulationOpenCL):
    pass


class _OpenCLProbe(_Cached, myokit.OpenCL):
    """Making one gives `myokit.OpenCL` the module that it would otherwise compile itself."""


def has_opencl() -> bool:
    with MYOKIT_LOCK:
        try:
            _OpenCLProbe()
        except CompilerError:
            return False
        return bool(myokit.OpenCL.available())


def _register_dll_folders(folders: Sequence[str]) -> None:
    """Tell Windows where libraries are. Conda's Python looks only on the PATH."""
    if hasattr(os, "add_dll_directory"):
        for folder in filter(os.path.isdir, folders):
            os.add_dll_directory(folder)
            if folder not in os.environ["PATH"].split(os.pathsep):
                os.environ["PATH"] += os.pathsep + folder
