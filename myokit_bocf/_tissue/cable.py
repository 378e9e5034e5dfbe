"""Conduction along a cable of one model."""

import math

from .._calibration.evidence import Quantity, bases
from .._errors import InputError
from .._experiments.cable import protocols
from .._experiments.cable.grid import check_diffusion, check_length, check_steps
from .._experiments.cable.membrane import Membrane
from .._experiments.cable.protocols import Conduction, PacedCable
from .._experiments.cable.strand import CONVERGED
from .._experiments.restitution import curve_of
from .._features import check_velocity
from .._models import ModelLike
from .._reporting.progress import counting
from .cable_result import Cable
from .coupling import replaced_diffusion

_VELOCITY_MET = 0.002
_MOST_RESCALINGS = 6

_QUANTITIES = {
    "velocity": [Quantity.CONDUCTION],
    "refractory_period": [Quantity.REFRACTORINESS],
    "wavelength": [Quantity.CONDUCTION, Quantity.REFRACTORINESS],
    "restitution": [Quantity.CONDUCTION_CURVE],
    "APD90": [Quantity.DURATION],
}

_ADVICE = {
    Conduction.ALTERNANS: "The figures are those of the last beat.",
    Conduction.UNSETTLED: "The figures are those of the last beat. The cable may be in alternans.",
    Conduction.INTERMITTENT: "The cable has not recovered by the next pulse. Pace it more slowly.",
    Conduction.BLOCKED: (
        "The cell fires under the electrode, but cannot excite its neighbors. The diffusion "
        "coefficient only scales distances, so on a fine enough grid no other value helps."
    ),
}


def cable(
    model: ModelLike = None,
    *,
    cycle_length: float | None = None,
    diffusion: float | None = None,
    velocity: float | None = None,
    restitution: bool = True,
    length: float | None = None,
    dx: float | None = None,
    dt: float | None = None,
    progress: bool = True,
) -> Cable:
    """Pace a cable from one end, and measure how it conducts.

    Parameters
    ----------
    model
        Anything that `compare` takes as one model. The stimulus is the model's own, unless that
        is barely sufficient.
    cycle_length
        In ms. By default that of the result or file, and 1000 if it states none.
    diffusion
        The diffusion coefficient in mm2/ms. By default the one that the model was fitted with, if
        it had a CV target, and else 0.1171.
    velocity
        A measured conduction velocity in m/s, for which to find the diffusion coefficient.
    restitution
        Whether to give premature stimuli. They take most of the time, and yield the refractory
        period, the wavelength and the restitution of the velocity.
    length
        In mm, rounded to whole tens of cells. By default 20, times the square root of the
        diffusion coefficient over 0.1171.
    dx, dt
        The steps in mm and ms that resolve the upstroke. By default they follow from the model.
    progress
        Whether work that takes over two seconds shows on standard error.

    Returns
    -------
    Cable
        A model that blocks raises no error: ``conducts`` is false, and its measures are NaN.

    Raises
    ------
    InputError
        If `dt` is unstable, the work is above the limit, or the model does not fire on its own.
    """
    if diffusion is not None and velocity is not None:
        raise InputError("Give a diffusion coefficient or a velocity to find it from, not both.")
    diffusion = None if diffusion is None else check_diffusion(diffusion)
    dx, dt = check_steps(dx, dt)
    length = None if length is None else check_length("The length", length)
    target = None if velocity is None else check_velocity(velocity)
    membrane = Membrane(model, cycle_length)
    diffusion = diffusion or check_diffusion(membrane.cell.diffusion)
    refractory, curve = math.nan, curve_of([], "velocity", s1=membrane.pacing.period)
    with counting("Cable", show=progress):
        paced = _pace(membrane, diffusion, target, length, dx, dt)
        strand, beat, membrane = paced.strand, paced.beat, paced.strand.membrane
        conducts, diffusion = not math.isnan(beat.velocity), strand.medium.diffusion
        if restitution and conducts:
            refractory, curve = protocols.restitution(strand, beat)

    notes = [_ADVICE[paced.conduction]] if paced.conduction in _ADVICE else []
    if conducts and not paced.step_sensitivity < CONVERGED:
        notes.append("The velocity has not converged. Give a smaller dx and dt.")
    if target is not None and not abs(beat.velocity / target - 1) <= _VELOCITY_MET:
        notes.append(f"No diffusion coefficient was found that gives {target:g} m/s.")
    notes += replaced_diffusion(membrane.cell, diffusion)
    basis = bases(membrane.cell, membrane.pacing.period, _QUANTITIES, diffusion)
    if basis and target is not None:
        basis |= {"velocity": "as given", "wavelength": basis["refractory_period"]}
    return Cable(
        conducts=conducts,
        velocity=beat.velocity,
        refractory_period=refractory,
        restitution=curve,
        features=membrane.cell.without_nominal(beat.features),
        cell_features=membrane.cell.without_nominal(membrane.features),
        diffusion=diffusion,
        cycle_length=membrane.pacing.period,
        length=strand.length,
        dx=strand.grid.dx,
        dt=strand.grid.dt,
        step_sensitivity=paced.step_sensitivity,
        notes=[*notes, *membrane.notes],
        basis=basis,
        _conduction=paced.conduction,
        _record=beat.record,
        _label=membrane.name,
    )


def _pace(
    membrane: Membrane, diffusion: float, target: float | None, *layout: float | None
) -> PacedCable:
    """Pace the cable. For a `target` velocity, rescale `diffusion`: the velocity goes as √D."""
    if target is not None:  # a length or steps that were given may suit only the final coefficient
        found = protocols.conduct(membrane, diffusion).beat.velocity
        diffusion *= 1 if math.isnan(found) else (target / found) ** 2
    for _ in range(_MOST_RESCALINGS):  # more than once only where given steps shift the velocity
        paced = protocols.conduct(membrane, diffusion, *layout)
        if target is None or not abs(paced.beat.velocity / target - 1) > _VELOCITY_MET:
            break
        diffusion *= (target / paced.beat.velocity) ** 2
    return paced
