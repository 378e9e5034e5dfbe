"""Set a model's constants, and scale its constants or currents."""

from collections.abc import Iterable, Mapping

import myokit
from myokit.lib import guess

from .._errors import InputError, finite, suggestion

Changes = Mapping[str, float]
FACTORS_FIELD = "bocf_factors"  # the meta field that names the component with the currents' factors


def change(model: myokit.Model, constants: Changes | None, scale: Changes | None) -> list[str]:
    """Change `model` in place, and return each change in words."""
    done = []
    for option, changes, apply in (("constants", constants, _set), ("scale", scale, _scale)):
        if not isinstance(changes, Mapping | None):
            raise InputError(f'`{option}` must give a model a dictionary, such as {{"gKr": 0.5}}.')
        for name, given in (changes or {}).items():
            variable, value = _find(model, name), finite(f"The value for {name}", given)
            done += apply(variable, value)
            if value <= 0 and _is_time_scale(variable):
                raise InputError(f"{variable.qname()} is a time scale, so it must stay above zero.")
    return done


def _set(variable: myokit.Variable, value: float) -> list[str]:
    if not variable.is_constant():
        raise InputError(f"{variable.qname()} is not a constant. It can be scaled, but not set.")
    variable.set_rhs(myokit.Number(value, variable.unit()))
    variable.remove_child_variables()
    return [f"{variable.qname()} = {value:g}"]


def _scale(variable: myokit.Variable, factor: float) -> list[str]:
    checked_factor(variable.name(), factor)
    variable.set_rhs(myokit.Multiply(myokit.Number(factor), variable.rhs()))
    return factors_in_words({variable.qname(): factor})


def factors_in_words(scale: Changes) -> list[str]:
    """Return words such as "g_Na x 0.7" for each factor that changes something."""
    return [f"{name} x {float(x):g}" for name, x in scale.items() if float(x) != 1]


def checked_factor(name: str, given: object) -> float:
    if (factor := finite(f"The factor for {name}", given)) < 0:
        raise InputError(f"The factor for {name} is negative. Give 0.7 for 30 % less.")
    return factor


def _is_time_scale(variable: myokit.Variable) -> bool:
    """Tell whether this is a time that the model divides by, unlike the start of a stimulus."""
    if variable.unit() not in (myokit.units.ms, myokit.units.s):
        return False
    quotients = (x for user in variable.refs_by() for x in user.rhs().walk(myokit.Divide))
    return any(x[1] == myokit.Name(variable) for x in quotients) or "tau" in variable.name()


def split_scale(model: myokit.Model, scale: Changes | None) -> tuple[Changes | None, Changes]:
    """Return the factors that name one of the model's variables, and then the others."""
    if not isinstance(scale, Mapping):
        return scale, {}
    others = {name: x for name, x in scale.items() if not _named(model, name)}
    return {name: x for name, x in scale.items() if name not in others}, others


def _changeable(model: myokit.Model) -> list[myokit.Variable]:
    return [v for v in model.variables(deep=True) if not (v.is_state() or v.is_bound())]


def _named(model: myokit.Model, name: str) -> list[myokit.Variable]:
    """Return the variables with this full name, own name or label. A fit's factor comes first."""
    variables = _changeable(model)
    found = [v for v in variables if name in (v.qname(), v.name())]
    factors = [v for v in found if v.parent().qname() == model.meta.get(FACTORS_FIELD)]
    return factors or found or [v for v in variables if v.label() is not None and v.label() == name]


def _find(model: myokit.Model, name: str) -> myokit.Variable:
    variables, found = _changeable(model), _named(model, name)
    if len(found) > 1:
        options = ", ".join(sorted(v.qname() for v in found))
        raise InputError(f"{name!r} is ambiguous. Choose from: {options}.")
    if not found:
        known = {v.name() for v in variables} | {v.label() for v in variables if v.label()}
        hint = suggestion(name, sorted(known))
        raise InputError(f"There is no constant or current {name!r}.{hint}")
    if not has_effect(found[0]):
        raise InputError(
            f"No state depends on {found[0].qname()}, so changing it would have no effect."
        )
    return found[0]


def dependents(variables: Iterable[myokit.Variable]) -> set[myokit.Variable]:
    """Return `variables` and all that are computed from them, up to the next derivatives."""
    reached = set(variables)
    pending = [user for v in reached for user in v.refs_by(state_refs=v.is_state())]
    while pending:
        if (user := pending.pop()) not in reached:
            reached.add(user)
            pending += user.refs_by()
    return reached


def has_effect(variable: myokit.Variable) -> bool:
    """Tell whether a variable enters a derivative, an initial value or the potential."""
    model, reached = variable.model(), dependents([variable])
    starts = {name.var() for value in model.initial_values() for name in value.references()}
    return bool(reached & {*model.states(), *starts}) or guess_potential(model) in reached


def guess_potential(model: myokit.Model) -> myokit.Variable | None:
    """Return Myokit's guess, unless that is a constant or an input such as ``pace``."""
    found = guess.membrane_potential(model)
    return None if found is None or found.is_constant() or found.is_bound() else found


def sets_stimulus(model: myokit.Model, names: Iterable[str]) -> bool:
    """Tell whether a named variable enters a term that follows pace or time, and no state."""
    changed, changing = dependents(_find(model, name) for name in names), dependents(model.states())
    timed = dependents(v for binding, v in model.bindings() if binding in ("pace", "time"))
    terms = [term for v in changed & timed for term in (myokit.Name(v), *v.rhs().walk())]
    uses = ({name.var() for name in term.references()} for term in terms)
    return any(used & changed and used & timed and not used & changing for used in uses)
