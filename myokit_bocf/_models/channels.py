"""Find a model's ionic currents, and give each a factor that a fit or a drug can change."""

import re
from collections.abc import Iterator

import myokit
from myokit import Multiply, Name

from .changes import FACTORS_FIELD, dependents, has_effect

# The usual name of each current, what it is, and its other names in published models
_KNOWN = {
    "Na": ("fast sodium current", ()),
    "NaL": ("late sodium current", ()),
    "CaL": ("L-type calcium current", ("LCa",)),
    "K1": ("inward rectifier", ()),
    "to": ("transient outward current", ("t", "tof", "to1")),
    "Kur": ("ultrarapid delayed rectifier", ("sus",)),
    "Kr": ("rapid delayed rectifier", ()),
    "Ks": ("slow delayed rectifier", ()),
    "KACh": ("acetylcholine-activated current", ()),
    "bNa": ("background sodium current", ("Nab", "Nabk")),
    "bCa": ("background calcium current", ("Cab", "Cabk")),
    "NaK": ("sodium-potassium pump", ()),
    "NaCa": ("sodium-calcium exchanger", ("NCX",)),
    "pCa": ("calcium pump", ("Cap",)),
}
_SPELLINGS = {x.lower(): name for name, (_, others) in _KNOWN.items() for x in (name, *others)}
_COMPARTMENT = re.compile(r"_(jn|junc|sl|ss|i)$")
_BATH = ("ko", "nao", "cao")


def factor_name(name: str) -> str:
    """Return "g_Kr" for IKr, i_Kr, gKr, or its part in one compartment, such as IKr_jn."""
    stem = _COMPARTMENT.sub("", re.sub(r"^[IiGg]_?(?=[A-Za-z])", "", name))
    return f"g_{_SPELLINGS.get(stem.replace('_', '').lower(), stem)}"


def is_known_channel(name: str) -> bool:
    return name[:1] in tuple("IiGg") and factor_name(name)[2:] in _KNOWN


def is_bath(variable: myokit.Variable) -> bool:
    """Tell whether a constant is a concentration outside the cell, which an experimenter sets."""
    return (variable.label() or variable.name()).replace("_", "").lower() in _BATH


def factors_of(model: myokit.Model) -> list[myokit.Variable]:
    """Return the factors that `add_factors` gave a model, those of the usual currents first."""
    if (name := model.meta.get(FACTORS_FIELD)) not in model:
        return []
    order = {f"g_{name}": n for n, name in enumerate(_KNOWN)}
    factors = model.get(name).variables(const=True)
    return sorted(factors, key=lambda x: (order.get(x.name(), len(order)), x.name()))


def add_factors(model: myokit.Model) -> None:
    """Multiply each current by a new constant of 1, unless the model has such factors already.

    The currents are those with Myokit's labels, such as ``g_Kr`` and ``I_Kr``, and the other terms
    of the sum that drives the potential. Concentrations follow the scaled currents.
    """
    if factors_of(model) or not (channels := _channels(model)):
        return
    component = model.add_component_allow_renaming("factors")
    component.meta["desc"] = "Each multiplies a current of the original model."
    model.meta[FACTORS_FIELD] = component.name()
    for name, variables in channels.items():
        factor = component.add_variable(name)
        factor.set_rhs(1)
        factor.set_unit(myokit.units.dimensionless)
        names = " and ".join(variable.name() for variable in variables)
        meaning = f"the {_KNOWN[name[2:]][0]}" if name[2:] in _KNOWN else names
        factor.meta["desc"] = f"Factor on {meaning}"
        for variable in variables:
            scaled = {Name(variable): Multiply(Name(factor), Name(variable))}
            if not variable.is_constant():
                variable.set_rhs(Multiply(Name(factor), variable.rhs()))
                continue
            for user in list(variable.refs_by()):  # a conductance stays a plain number
                user.set_rhs(user.rhs().clone(subst=scaled))


def _channels(model: myokit.Model) -> dict[str, list[myokit.Variable]]:
    """Return the variables that each factor multiplies."""
    changing = dependents(model.states())
    currents = [x for x in _summands(model.label("membrane_potential")) if x in changing]
    found: dict[str, list[myokit.Variable]] = {}
    # A conductance's label sorts before a current's, and takes its place.
    for label, variable in sorted(model.labels(), key=lambda x: (x[0][0] != "g", x[0])):
        name = factor_name(label)
        if name in found or variable.is_state():
            continue
        if label.startswith("g_") and has_effect(variable):
            found[name], taken = [variable], dependents([variable])
        elif label.startswith("I_") and (taken := {variable, *_summands(variable)} & {*currents}):
            found[name] = sorted(taken, key=lambda x: x.qname())
        else:
            continue
        currents = [x for x in currents if x not in taken]
    for current in dict.fromkeys(currents):
        found.setdefault(factor_name(current.name()), []).append(current)
    return found


def _summands(total: myokit.Variable) -> Iterator[myokit.Variable]:
    """Yield the currents that a variable adds up, looking into sums such as all sodium current."""
    for term in _terms(total.rhs()):
        if isinstance(term, Name) and term.var().is_intermediary():
            yield from _summands(term.var()) if _is_total(term.var()) else [term.var()]


def _is_total(variable: myokit.Variable) -> bool:
    """Tell a sum of currents from one current, whose own formula may be a sum too."""
    terms = [x for x in _terms(variable.rhs()) if not x.is_constant()]
    if len(terms) == 1 and is_known_channel(variable.name()):
        return False
    return all(isinstance(x, Name) and _is_part(x.var(), variable) for x in terms)


def _is_part(part: myokit.Variable, total: myokit.Variable) -> bool:
    has_its_unit = part.unit() is not None and part.unit() == total.unit()
    return not part.is_state() and (has_its_unit or part.name()[0] in "Ii")


def _terms(e: myokit.Expression) -> Iterator[myokit.Expression]:
    """Yield the terms of a sum, without their signs and constant factors."""
    varying = [x for x in e if not x.is_constant()]
    is_sum = isinstance(e, myokit.Plus | myokit.Minus | myokit.PrefixPlus | myokit.PrefixMinus)
    is_scaled = (isinstance(e, Multiply) and len(varying) == 1) or (
        isinstance(e, myokit.Divide) and e[1].is_constant()
    )
    if is_sum or is_scaled:
        for operand in varying:
            yield from _terms(operand)
    else:
        yield e
