"""Write a cell as CellML or EasyML, with what Myokit's exporters would lose."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import myokit
import myokit.formats
from myokit.lib import markov

from .._errors import InputError
from .cell import DIFFUSION_NAME, USUAL_DIFFUSION, Cell, with_diffusion
from .changes import has_effect

SUFFIXES = (".cellml", ".model")
_RESERVED = ("if", "else", "group", "t", "dt")  # in EasyML; Myokit would leave them as names


def cell_text(cell: Cell, suffix: str) -> str:
    """Return a cell as CellML 2.0 or EasyML. A fitted D is a constant there, in mm2/ms."""
    if suffix == ".cellml":
        return _exported("cellml2", with_diffusion(cell.model.clone()), cell.protocol)
    text, _ = easyml(cell, cell.model)
    if cell.diffusion != USUAL_DIFFUSION:  # Myokit would drop a constant that no equation uses
        text += "// In mm^2/ms, for a mesh that resolves the upstroke\n"
        text += f"{DIFFUSION_NAME} = {cell.diffusion!r};\n"
    return text


def easyml(
    cell: Cell, model: myokit.Model, nodal: Iterable[str] = ()
) -> tuple[str, dict[str, str]]:
    """Return `model`, which has the cell's equations, as text, and each state's name in that.

    The `nodal` constants become states that never change, since openCARP sets only those by node.
    """
    if has_effect(model.time()):
        raise InputError("The model's equations use the time, which EasyML would get as zero.")
    model = markov.convert_markov_models_to_compact_form(model)  # as the exporter does, on a copy
    model.remove_derivative_references()
    variables = {variable.qname(): variable for variable in model.variables(deep=True)}
    for constant in (variables[name] for name in nodal):
        if constant.is_nested():
            constant.parent().move_variable(constant, constant.parent(myokit.Component))
        constant.promote(constant.eval())
        constant.set_rhs(0)
    for variable in variables.values():
        if variable.name() in _RESERVED:
            variable.rename(f"{variable.name()}_var")
    _as_one_current(model)
    text = _exported("easyml", model)
    if cell.family.is_nonstiff:  # or else gates with nodal constants would go to CVODE
        text = text.replace(".method(cvode)", ".method(fe)").replace("with CVODE", "by Euler steps")
    names = dict(zip(model.states(), re.findall(r"(?m)^(\w+)_init = ", text), strict=True))
    return text, {name: names[x] for name, x in variables.items() if x.is_state()}


def _as_one_current(model: myokit.Model) -> None:
    """Myokit adds up whatever `cellular_current` refers to, without its signs and factors."""
    voltage = model.label("membrane_potential")
    if (old := model.label("cellular_current")) is not None:
        old.set_label(None)
    total, labeled = map(voltage.parent().add_variable_allow_renaming, ("i_total", "i_labeled"))
    outer = [myokit.Name(variable) for variable in model.variables()]
    total.set_rhs(myokit.PrefixMinus(voltage.rhs().clone(expand=True, retain=outer)))
    labeled.set_rhs(myokit.Name(total))
    labeled.set_label("cellular_current")


def _exported(kind: str, model: myokit.Model, protocol: myokit.Protocol | None = None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell")
        myokit.formats.exporter(kind).model(str(path), model, protocol)
        return path.read_text()
