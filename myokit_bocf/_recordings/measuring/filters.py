"""Filters for a stretch of signal. None of them knows what a beat is."""

import functools

import numpy as np
from scipy import ndimage

from ..._features import Array
from ..trace import DIGITIZED

OUTLINE_WIDTH = 11  # ms; a running median this wide removes any pulse of up to 5 ms
_WIDEST_SMOOTHING = 25.0  # ms
_PIECE, _STRIDE = 60, 15  # ms; a piece holds three periods of hum
_COARSEST = 5.5  # ms; samples further apart can show neither hum nor noise


def median(values: Array) -> float:
    """Return the median of finite values, without NumPy's overhead on each of many calls."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] + ordered[values.size // 2]) / 2


def robust_sd(deviations: Array) -> float:
    """Return the standard deviation of values around zero, ignoring outliers."""
    return 1.4826 * median(np.abs(deviations[:: deviations.size // 4000 + 1]))


def usual_step(time: Array) -> float:
    return median(np.diff(time[:5000]))


def each_millisecond(time: Array, signal: Array) -> tuple[Array, Array]:
    """Return a grid of 1 ms, and the signal on it: averaged if dense, interpolated if sparse."""
    grid = time[0] + np.arange(int(time[-1] - time[0]) + 1.0)
    edges = np.append(np.searchsorted(time, grid - 0.5), time.size)
    filled = edges[1:] > edges[:-1]
    starts, counts = edges[:-1][filled], np.diff(edges)[filled]
    centers, means = (np.add.reduceat(values, starts) / counts for values in (time, signal))
    return grid, np.interp(grid, centers, means)


def without_hum(time: Array, signal: Array) -> tuple[Array, Array]:
    """Return a grid of 1 ms, and the signal on it without mains hum."""
    grid, values = each_millisecond(time, signal)
    # The mains holds its phase for a second or two.
    for part in np.array_split(np.arange(grid.size), grid.size // 2000 + 1):
        values[part] -= mains_hum(grid[part], values[part])[1]
    return grid, values


def outline(values: Array) -> Array:
    """Return a signal at 1 ms without its artifacts, spikes and most of its noise."""
    return ndimage.median_filter(values, OUTLINE_WIDTH, mode="nearest")


def without_pulses(values: Array) -> Array:
    """Cut off narrow peaks at 1 ms, such as an artifact with a tail. Spikes lose their tops too."""
    return ndimage.grey_opening(values, OUTLINE_WIDTH + 2, mode="nearest")


def mains_hum(time: Array, signal: Array) -> tuple[int, Array]:
    """Return the frequency of any hum (else 0), and the hum itself.

    A notch filter would ring after each upstroke. So the sine is fitted where the signal is
    quiet, and continued through the rest.
    """
    if time[-1] - time[0] < 150 or time.size < (time[-1] - time[0]) / _COARSEST:
        return 0, np.zeros_like(signal)
    _, values = each_millisecond(time, signal)
    phasors = {frequency: _steady_phasor(values, frequency) for frequency in (50, 60)}
    frequency = max(phasors, key=lambda frequency: abs(phasors[frequency]))
    phasor = phasors[frequency]
    if not phasor or abs(phasor) <= 1e-3 * np.ptp(np.percentile(values, [2, 98])):
        return 0, np.zeros_like(signal)
    angle = 2 * np.pi * frequency / 1000 * (time - time[0])
    return frequency, abs(phasor) * np.cos(angle + np.angle(phasor))


def _steady_phasor(values: Array, frequency: int) -> complex:
    """Fit a cubic and a sine to short pieces, and return the sine on which they agree."""
    basis, inverse = _piece_basis(frequency)
    pieces = np.lib.stride_tricks.sliding_window_view(values, _PIECE)[::_STRIDE]
    weights = inverse @ pieces.T
    misfit = np.linalg.norm(pieces.T - basis @ weights, axis=0)
    delays = np.exp(-2j * np.pi * frequency / 1000 * _STRIDE * np.arange(len(pieces)))
    quiet = misfit <= max(2 * np.sort(misfit)[misfit.size // 4], median(misfit))
    phasors = ((weights[0] + 1j * weights[1]) * delays)[quiet]
    center = complex(median(phasors.real), median(phasors.imag))
    return center if abs(center) > 1.5 * median(np.abs(phasors - center)) else 0j


@functools.cache
def _piece_basis(frequency: int) -> tuple[Array, Array]:
    angle = 2 * np.pi * frequency / 1000 * np.arange(_PIECE)
    cubic = np.vander(np.linspace(-1, 1, _PIECE), 4)
    basis = np.column_stack([np.cos(angle), -np.sin(angle), cubic])
    return basis, np.linalg.pinv(basis)


def resolution(signal: Array) -> float:
    """Return the size of a converter's steps, if the signal dwells on them, and else 0."""
    steps = np.abs(np.diff(signal))
    moves = steps[steps > 0]
    if not 0 < moves.size < 0.7 * steps.size:
        return 0.0
    multiples = moves / moves.min()
    whole = np.abs(multiples - np.round(multiples)).mean() < 0.05
    return float(moves.min()) if whole and moves.min() < 0.03 * np.ptp(signal) else 0.0


def denoise(time: Array, signal: Array, resolution: float = 0.0) -> tuple[Array, float]:
    """Return the signal without its noise, and the standard deviation of that noise.

    The signal is split into details of doubling width. A detail is dropped only where it does
    not stand out from the noise of its own width, so an upstroke or a spike keeps all of its own.
    """
    span, step = time[-1] - time[0], median(np.diff(time))
    if time.size < DIGITIZED or step > _COARSEST:
        return signal, 0.0
    step = max(step, span / (4 * time.size))
    grid = np.linspace(time[0], time[-1], round(span / step) + 1)
    even = np.interp(grid, time, signal)
    coarse, noise, width = even, np.zeros_like(even), 3
    while width == 3 or width * step <= _WIDEST_SMOOTHING:
        coarser = _smooth(even, width)
        detail = coarse - coarser
        stands_out = np.abs(detail) > max(5 * robust_sd(detail), resolution)
        noise += np.where(ndimage.maximum_filter1d(stands_out, width), 0, detail)
        coarse, width = coarser, 2 * width + 1
    size = max(robust_sd(noise), resolution / 12**0.5)
    if size < 3e-4 * np.ptp(coarse):  # a simulation, to be measured as it is
        return signal, size
    if grid.size != time.size or np.abs(grid - time).max() > 0.1 * step:
        # Off the grid, a sample has noise of its own. Keep it only beside a sharp detail.
        smooth = np.interp(time, grid, even - noise)
        residual = signal - smooth
        size = robust_sd(residual)
        return np.where(np.abs(residual) > 5 * size, signal, smooth), size
    return even - noise, size


def _smooth(values: Array, width: int) -> Array:
    """Return a moving average, corrected so that it leaves a parabola as it is."""

    def average(values: Array) -> Array:
        once = ndimage.uniform_filter1d(values, width, mode="reflect")
        return ndimage.uniform_filter1d(once, width, mode="reflect")

    first = average(values)
    return first + average(values - first)
