"""The features of many parameter sets at once."""

import math
import warnings
from collections.abc import Iterable, Mapping

import myokit
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, as_dict
from .._features import STANDARD, Array, check_name
from .._models import Cell, ModelLike, load_cell
from .._reporting.progress import progress_bar
from .._simulation.kernel.batch import fallback_notes, simulate, simulate_train
from .._simulation.pacing import Pacing
from .._simulation.rhythm import Rhythm
from .experiment import ParameterSets

_MOST_SETS = 100_000_000
_CHUNK = 32_768  # sets in memory at once, besides the results


class Sweep(dict[str, Array]):
    """Each feature's values, in the broadcast shape of the parameters.

    If that has one axis, ``pandas.DataFrame(swept)`` has a row for each parameter set.

    Attributes
    ----------
    rhythm
        For each parameter set, ``"regular"``, or else why its features are NaN: ``"block"``,
        ``"alternans"``, ``"no repolarization"``, ``"irregular"`` or ``"failed"``.
    """

    def __init__(self, features: dict[str, Array], rhythms: NDArray[np.int8]) -> None:
        super().__init__(features)
        self._rhythms = rhythms

    @property
    def rhythm(self) -> NDArray[np.object_]:
        labels = np.array([rhythm.label for rhythm in Rhythm], dtype=object)
        return labels[self._rhythms.ravel()].reshape(self._rhythms.shape)

    def __repr__(self) -> str:
        counts = np.bincount(self._rhythms.ravel(), minlength=len(Rhythm))
        rhythms = ", ".join(f"{counts[r]} {r.label}" for r in Rhythm if counts[r])
        return f"<Sweep of {', '.join(self)}; shape {self._rhythms.shape}: {rhythms}>"


def sweep(
    protocol: myokit.Protocol,
    parameters: Mapping[str, ArrayLike],
    *,
    model: ModelLike = None,
    features: Iterable[str] | None = None,
    scale: Mapping[str, float] | None = None,
    pacing_time: float | None = None,
    progress: bool = True,
) -> Sweep:
    """Pace many parameter sets to steady state, on all cores, and measure their beats.

    The stimulus has the model's own amplitude, which can be swept like any other constant.

    Parameters
    ----------
    protocol
        A periodic pulse.
    parameters
        Values for constants of the model, by name. The arrays broadcast against each other. An
        `lmfit.Parameters`, such as ``result.params``, gives its values.
    model
        A `myokit.Model`, a ``.mmt`` file, or a result, which brings its fitted constants and its
        stimulus. The default is ``bocf-atrial``.
    features
        The features to measure, if not the standard ones. Any APDn is allowed.
    scale
        Factors on currents or constants in every set, as by a drug: ``{"g_Kr": 0.5}``.
    pacing_time
        For how many ms a detailed model is paced from its initial state, since it has no steady
        one. The default is 50,000, or what it was fitted with.
    progress
        Whether work that takes over two seconds shows on standard error.

    Returns
    -------
    Sweep
        A mapping from feature to array, with NaN where the cell does not give the same beat after
        every pulse. Its ``rhythm`` says why.
    """
    pacing, cell = Pacing.of(protocol), load_cell(model, may_be_scaled=True)
    cell, factors = cell.paced_for(pacing_time), cell.factors(scale)
    wanted = STANDARD if features is None else features
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    names = list(dict.fromkeys(map(check_name, wanted)))
    columns = _broadcast(cell, parameters)
    shape = next(iter(columns.values())).shape
    count = math.prod(shape)
    measured, rhythms = np.empty((len(names), count)), np.empty(count, dtype=np.int8)
    for note in fallback_notes(cell):
        warnings.warn(note, stacklevel=2)
    state = _at_first_pulse(cell, pacing)
    with progress_bar(count, "Sweeping", show=progress) as bar:
        for start in range(0, count, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            values = np.column_stack([column.flat[chunk] for column in columns.values()])
            sets = ParameterSets(cell, list(columns), values).scaled(factors)
            beats = simulate(
                cell, pacing, sets.names, sets.values, names, initial=state, progress=bar.update
            )
            measured[:, chunk], rhythms[chunk] = beats.features.T, beats.rhythms
    measured[[not cell.has_feature(name) for name in names]] = np.nan
    by_name = {name: row.reshape(shape) for name, row in zip(names, measured, strict=True)}
    return Sweep(by_name, rhythms.reshape(shape))


def _at_first_pulse(cell: Cell, pacing: Pacing) -> list[float]:
    """Let the cell wait as Myokit would, since its state decides between two rhythms."""
    if not pacing.offset:
        return list(cell.initial_state)
    wait = [(pacing.offset / 2, 1)], [pacing.offset]  # a pulse, of no amplitude
    waited = simulate_train(cell, *wait, [cell.amplitude], [[0]], cell.initial_state, ())
    return waited.states[0].tolist()


def _broadcast(cell: Cell, parameters: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return views of one shape, which take no memory of their own."""
    parameters = as_dict(parameters) or {}
    if not parameters:
        raise InputError('Give the values to sweep as a dictionary, such as {"tau_si": [8, 12]}.')
    arrays = {cell.parameter(name): _numbers(name, values) for name, values in parameters.items()}
    if len(arrays) < len(parameters):
        raise InputError(f"Two of {', '.join(parameters)} name the same parameter. Give it once.")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError as error:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"These shapes do not broadcast: {shapes}. For a grid, give each parameter an axis of "
            "its own, as with xs[:, None] and ys."
        ) from error
    if math.prod(shape) > _MOST_SETS:
        raise InputError(f"A sweep of shape {shape} is above the limit of {_MOST_SETS:,} sets.")
    for name, array in arrays.items():
        if array.size:
            cell.check_value(name, array.min())
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}


def _numbers(name: str, values: ArrayLike) -> Array:
    if type(values).__module__.startswith("lmfit."):  # a Parameter, which NumPy cannot take
        values = getattr(values, "value", values)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {name} must be numbers: {error}.") from error
    if not np.isfinite(array).all():
        raise InputError(f"The values of {name} must be finite, but include NaN or infinity.")
    return array
