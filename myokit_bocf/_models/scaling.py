"""Factors on a model's constants, as a drug gives them."""

from collections.abc import Mapping

from .._errors import InputError, finite, unknown
from .cell import Cell

# BOCF has no conductances: it divides each current by a time constant.
_BOCF_CURRENTS = {"g_Na": "tau_fi", "g_CaL": "tau_si"}
_FULL_BLOCK = 1e-9  # of a current, since a time constant cannot be infinite


def factors_on_constants(cell: Cell, scale: Mapping[str, float] | None) -> dict[str, float]:
    """Return the factor on each parameter that `scale` names, by a name or a Myokit label."""
    if not isinstance(scale, Mapping | None):
        raise InputError('`scale` must be a dictionary of factors, such as {"g_Na": 0.7}.')
    currents = {g: tau for g, tau in _BOCF_CURRENTS.items() if tau in cell.variables}
    labels = {x.label(): name for name, x in cell.variables.items() if x.label()}
    full_names = {x.qname(): name for name, x in cell.variables.items()}
    parameters = {**{name: name for name in cell.variables}, **full_names, **labels, **currents}
    factors: dict[str, float] = {}
    for name, given in (scale or {}).items():
        if name not in parameters:
            raise unknown("constant", name, [*currents, *labels, *cell.variables])
        if (factor := finite(f"The factor for {name}", given)) < 0:
            raise InputError(f"The factor for {name} is negative. Give 0.7 for 30 % less.")
        parameter = parameters[name]
        factor = 1 / max(factor, _FULL_BLOCK) if name in currents else factor
        factors[parameter] = factors.get(parameter, 1) * factor
        cell.check_value(parameter, factor * cell.constants[parameter])
    return factors
