"""A prior about the values in the user's own model."""

from collections.abc import Iterable

from .._models import REST, Cell
from .._models.family import is_time_scale
from .atrial import ATRIAL, AtrialPrior
from .conduction import CONDUCTION_PARAMETERS, conduction_margin
from .flat import usual_bounds
from .space import Bounds, Parameter, Space

# Standard deviations of the logarithm, as in BOCF: levels and slopes vary less than time scales.
_OF_TIME_SCALES, _OF_OTHERS = 0.5, 0.2


class ModelPrior(AtrialPrior):
    kind = "model"
    description = "The prior is centered on the model's own values."

    @classmethod
    def about(
        cls, cell: Cell, names: Iterable[str], bounds: Bounds, *, must_conduct: bool
    ) -> "ModelPrior":
        """A model that falls short of the rule for conduction is not made to meet it."""
        parameters = (about_own_value(cell, name, bounds) for name in names)
        if CONDUCTION_PARAMETERS.issubset(cell.constants):
            must_conduct &= bool(conduction_margin(cell.constants) >= 1)
        return cls(Space(tuple(parameters)), must_conduct=must_conduct)


def about_own_value(cell: Cell, name: str, bounds: Bounds) -> Parameter:
    value = cell.constants[name]
    if value == 0:
        low, high = bounds.get(name) or usual_bounds(name, value)
        return Parameter(name, min(max(value, low), high), (high - low) / 2, low, high)
    own = usual_bounds(name, value)
    spread = _OF_TIME_SCALES if is_time_scale(name, cell.unit(name)) else _OF_OTHERS
    if name in ATRIAL and (value < 0) == (name == REST):
        spread = ATRIAL[name].spread
    elif value < 0:
        spread *= -value
    return Parameter(name, value, spread, *own).within(*bounds.get(name, own))
