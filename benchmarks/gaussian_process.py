"""The rival of the atrium's fit: Gaussian-process interpolation of activation times.

It has a Matern covariance, a constant mean and white noise. The marginal likelihood chooses the
length, amplitude and noise, the smoothness (3/2 or 5/2), and whether distance is straight or along
the surface. For the latter, the covariance is built from the surface's Laplacian, as in Coveney et
al. 2020, Phil Trans R Soc A 378:20190345.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

MODES = 500

Kernel = Callable[[np.ndarray, np.ndarray, float, float], np.ndarray]


def straight_kernel(points: np.ndarray) -> Kernel:
    def kernel(a: np.ndarray, b: np.ndarray, length: float, smoothness: float) -> np.ndarray:
        r = np.sqrt(2 * smoothness) * cdist(points[a], points[b]) / length
        return (1 + r + (r**2 / 3 if smoothness > 2 else 0)) * np.exp(-r)

    return kernel


def surface_kernel(points: np.ndarray, triangles: np.ndarray) -> Kernel:
    """Use linear finite elements with lumped masses."""
    corners = points[triangles]
    sides = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    local = sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
    rows, columns = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    used, size = np.unique(triangles), len(points)
    stiffness = sparse.csr_array((local.ravel(), (rows, columns)), shape=(size, size))
    mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), size)
    modes = np.zeros((size, MODES))
    values, modes[used] = eigsh(
        stiffness[used][:, used], MODES, sparse.diags(mass[used]), sigma=-1e-3
    )

    def kernel(a: np.ndarray, b: np.ndarray, length: float, smoothness: float) -> np.ndarray:
        power = (2 * smoothness / length**2 + values) ** -(smoothness + 1)
        return (modes[a] * power * areas.sum() / power.sum()) @ modes[b].T

    return kernel


def predict(
    kernels: list[Kernel], known: np.ndarray, times: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Return the times at the nodes `wanted`, from those at the nodes `known`."""
    centered = times - times.mean()

    def factor(logs: np.ndarray, kernel: Kernel, smoothness: float) -> tuple[np.ndarray, bool]:
        length, amplitude, noise = np.exp(logs)
        signal = amplitude**2 * kernel(known, known, length, smoothness)
        return linalg.cho_factor(signal + noise**2 * np.eye(len(known)))

    def surprise(logs: np.ndarray, kernel: Kernel, smoothness: float) -> float:
        root = factor(logs, kernel, smoothness)
        return centered @ linalg.cho_solve(root, centered) / 2 + np.log(np.diag(root[0])).sum()

    start, bounds = np.log([50, times.std(), 3]), np.log([(3, 1000), (1, 3000), (0.3, 30)])
    fits = [
        (optimize.minimize(surprise, start, choice, bounds=bounds), choice)
        for choice in itertools.product(kernels, (1.5, 2.5))
    ]
    best, (kernel, smoothness) = min(fits, key=lambda fit: fit[0].fun)
    length, amplitude, _ = np.exp(best.x)
    weights = linalg.cho_solve(factor(best.x, kernel, smoothness), centered)
    return times.mean() + amplitude**2 * kernel(wanted, known, length, smoothness) @ weights
