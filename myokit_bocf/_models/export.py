"""Write a cell as CellML or EasyML, with what Myokit's exporters would lose."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import myokit
import myokit.formats
from myokit.lib import markov

from .._errors import InputError
from .cell import Cell
from .changes import has_effect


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
    for constant in map(model.get, nodal):
        if constant.is_nested():
            constant.parent().move_variable(constant, constant.parent(myokit.Component))
        constant.promote(constant.eval())
        constant.set_rhs(0)
    _as_one_current(model)
    text = _exported("easyml", model)
    if cell.family.is_nonstiff:  # or else gates with nodal constants would go to CVODE
        text = text.replace(".method(cvode)", ".method(fe)").replace("with CVODE", "by Euler steps")
    names = re.findall(r"(?m)^(\w+)_init = ", text)
    return text, {state.qname(): name for state, name in zip(model.states(), names, strict=True)}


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
