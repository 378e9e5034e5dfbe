"""The options of a fit, checked before any data are."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import myokit

from .._errors import InputError, as_dict, finite, positive
from .._experiments.steady_pacing import signed
from .._models import DIFFUSION, Cell, ModelLike, load_cell
from .._models.loader import load_to_fit
from .._priors.choice import PriorLike, chosen_population, overwriting_notes, prior_from
from .._priors.population import Population
from .._priors.prior import FitPrior, FlatPrior, ModelPrior, usual_bounds
from .._priors.space import Bounds
from .._reporting.text import listed

FACTORS_FITTED = "A factor was fitted on each current that was found"  # starts a note


@dataclass(frozen=True)
class Options:
    """Parameters go by their names in the cell.

    Attributes
    ----------
    cell
        The model, with the `fixed` values in place.
    free
        None for the usual ones.
    start
        Values from which to search first. They are the center of the prior too.
    amplitude
        With the model's sign. None if it is to follow the threshold.
    population
        Whose prior the fit has. None for one about the model's own values.
    chose_prior
        Whether the user named a prior. If not, constants named in `free` have a flat one.
    keeps_model
        Whether the fit goes on from the model's values whatever its prior, as from a baseline.
    """

    cell: Cell
    free: tuple[str, ...] | None
    fixed: Mapping[str, float]
    bounds: Bounds
    start: Mapping[str, float]
    amplitude: float | None
    caveats: tuple[str, ...] = ()
    population: Population | None = None
    chose_prior: bool = False
    keeps_model: bool = False

    @classmethod
    def of(
        cls,
        *,
        free: Iterable[str] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Bounds | None = None,
        model: ModelLike = None,
        amplitude: float | None = None,
        prior: PriorLike = None,
        start: Mapping[str, float] | None = None,
        open_bounds: Bounds | None = None,
        pacing_time: float | None = None,
    ) -> "Options":
        """Take the keywords of `calibrate`. `open_bounds` are for lmfit's open sides."""
        cell = (load_to_fit if free is None else load_cell)(model).paced_for(pacing_time)
        held = _by_name(cell, "fixed", fixed, '{"tau_si": 12}')
        limits = _by_name(cell, "bounds", bounds, '{"tau_si": (5, 25)}')
        caveats: tuple[str, ...] = ()
        if is_lmfit_parameters(free):
            given = _read_parameters(cell, _by_name(cell, "free", free, ""), open_bounds or {})
            held = {**given.fixed, **held}
            start = {name: value for name, value in given.start.items() if name not in held}
            free, limits = start, {**{name: given.bounds[name] for name in start}, **limits}
            if not start:
                raise InputError(
                    "No parameter in `free` varies. To hold some while the usual others are "
                    "fitted, give them as `fixed`."
                )
        elif isinstance(free, Mapping) and free != bounds:
            caveats = ("Only the names in `free` were used. For values, give lmfit.Parameters.",)
        names = None if free is None else _free_names(cell, free)
        if cell.amplitude in (*(names or ()), *held):
            raise InputError("The stimulus amplitude cannot be fitted or fixed. Give `amplitude`.")
        if both := [name for name in held if name in (*(names or ()), *limits)]:
            raise InputError(f"{both[0]} is fixed, so it can neither be free nor have bounds.")
        for name, value in held.items():
            held[name] = finite(f"The fixed value of {name}", value)
            cell.check_value(name, held[name])
        limits = {name: _checked_bounds(cell, name, pair) for name, pair in limits.items()}
        if amplitude is not None:
            size = positive("The amplitude", abs(finite("The amplitude", amplitude)))
            amplitude = signed(cell, size)
        cell = Cell(cell.build(held)) if held else cell
        chosen = chosen_population(prior, cell), prior is not None
        return cls(cell, names, held, limits, start or {}, amplitude, caveats, *chosen)

    def prior(self, told: Collection[str] = (), *, must_conduct: bool = True) -> FitPrior:
        """`told` is what the data tell besides the steady beat, as in `Observation.tells`."""
        names, cell = self._names(told), self.cell
        if not names and cell.family.free(told):
            raise InputError("All that a fit would free is fixed. Name others with `free`.")
        if not names:
            raise InputError(
                "No currents were found in the model, and no time scales. Give each current a "
                "variable of its own in the sum that drives the potential, or mark its conductance "
                "with a label such as `label g_Kr`. Or name the constants to fit with `free`."
            )
        if unused := [name for name in self.bounds if name not in names]:
            raise InputError(f"{unused[0]} has bounds but is not free. Name it in `free` as well.")
        if self.free and not self.chose_prior:
            references = {name: self.start.get(name, cell.constants[name]) for name in names}
            return FlatPrior.about(references, self.bounds)
        if self.population is None:
            return ModelPrior.about(cell, names, self.bounds, must_conduct=must_conduct)
        center = {} if self.free else self.start
        return prior_from(
            self.population, cell, names, self.fixed, self.bounds, center, must_conduct=must_conduct
        )

    def notes(self, told: Collection[str] = ()) -> list[str]:
        found, names = list(self.caveats), self._names(told)
        absent = [name for name in self.cell.family.free(told) if name not in self.cell.constants]
        if self.cell.family.channels and not self.free:
            found.append(
                f"{FACTORS_FITTED}: {listed(names)}. To fit other constants, name them with `free`."
            )
        elif not (self.free or self.cell.family.prior):
            found.append(
                f"This is not the BOCF model, so its {listed(names)} were fitted about its own "
                "values. To fit other constants, name them with `free`."
            )
        elif not self.free and absent:
            found.append(
                "Not fitted, since the model has no single plain constant so named: "
                f"{listed(absent)}."
            )
        if self.population and not self.keeps_model and (self.chose_prior or not self.free):
            found += overwriting_notes(self.population, self.cell, names)
        return found

    def _names(self, told: Collection[str]) -> list[str]:
        usual = [name for name in self.cell.family.free(told) if name in self.cell.constants]
        names = [*(self.free or usual), *([DIFFUSION] if DIFFUSION in told else [])]
        return [name for name in dict.fromkeys(names) if name not in self.fixed]


def _by_name(cell: Cell, option: str, given: Any, example: str) -> dict[str, Any]:
    entries = {} if given is None else as_dict(given)
    if entries is None:
        raise InputError(f"`{option}` must be a dictionary, such as {example}.")
    named = {cell.parameter(name): value for name, value in entries.items()}
    if len(named) < len(entries):
        raise InputError(f"`{option}` names one parameter twice: {', '.join(entries)}.")
    return named


def _free_names(cell: Cell, free: Iterable[str]) -> tuple[str, ...]:
    if isinstance(free, str):
        free = [free]
    if not isinstance(free, Iterable):
        raise InputError(f"`free` must be a list of parameter names, not {free!r}.")
    free = list(free)
    if any(hasattr(item, "vary") for item in free):
        raise InputError("Give `free` an lmfit.Parameters, and not a list of single ones.")
    names = tuple(dict.fromkeys(map(cell.parameter, free)))
    if not names:
        raise InputError("`free` is empty. Name at least one parameter, or leave it out.")
    return names


def _checked_bounds(cell: Cell, name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} must be (low, high), not {pair!r}.") from None
    low, high = (finite(f"Each bound of {name}", bound) for bound in (low, high))
    if low > high:
        raise InputError(f"The bounds of {name} are swapped: give ({high:g}, {low:g}).")
    if math.isclose(low, high):
        raise InputError(f"The bounds of {name} are equal. To hold it at {low:g}, use `fixed`.")
    cell.check_value(name, low)
    return low, high


@dataclass(frozen=True)
class _GivenParameters:
    """An `lmfit.Parameters` that was given as `free`. Those that vary have a `start`."""

    fixed: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)


def is_lmfit_parameters(given: Any) -> bool:
    """Tell an `lmfit.Parameters` without importing lmfit, which is slow."""
    return isinstance(given, Mapping) and any(hasattr(x, "vary") for x in given.values())


def _read_parameters(cell: Cell, parameters: Mapping[str, Any], usual: Bounds) -> _GivenParameters:
    """`usual` has bounds for open sides, in place of those that any constant would get."""
    given = _GivenParameters()
    for name, parameter in parameters.items():
        if parameter.expr:
            raise InputError(
                f"{name} has the expression {parameter.expr!r}, which a fit cannot follow. Write "
                "that into the model's equations, or minimize `objective` with lmfit yourself."
            )
        value, low, high = parameter.value, parameter.min, parameter.max
        if low == 0 and cell.unit(name) == myokit.units.ms:
            low, value = -math.inf, value or -math.inf  # "positive": a time scale cannot reach zero
        if math.isinf(value):  # lmfit's way to say that none was given
            value = min(max(cell.constants[name], low), high)
        cell.check_value(name, finite(f"The value of {name}", value))
        if not parameter.vary:
            given.fixed[name] = value
            continue
        if math.isinf(low) or math.isinf(high):
            default = usual.get(name) or usual_bounds(name, value or cell.constants[name])
            low, high = _closed(low, high, min(default[0], value), max(default[1], value))
        given.start[name], given.bounds[name] = value, (low, high)
    return given


def _closed(low: float, high: float, usual_low: float, usual_high: float) -> tuple[float, float]:
    """Return bounds with the usual one on each open side, unless that would leave no room."""
    if math.isinf(low):
        low = usual_low if usual_low < high else high - abs(high) / 2
    if math.isinf(high):
        high = usual_high if usual_high > low else low + abs(low)
    return low, high
