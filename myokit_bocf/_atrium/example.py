"""A made-up left atrium, with an activation map and a few sites."""

from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from .._files import PathLike, claim_folder, write_whole
from .._meshes.libraries import library
from .._meshes.nearest import nearest
from .._meshes.remesh import remesh
from .._meshes.surface import Surface, edges
from .._meshes.write import write_vtp
from .._reporting.text import csv_text

OUTPUTS = ("mesh.vtp", "map.csv", "sites.csv")

# In mm. x points to the patient's right, y to the front and z to the head.
_BODY = (27, 19, 21)  # the half axes of an ellipsoid
_VEINS = (  # where each starts and is cut off, and its radius
    ((14, -5, 8), (33, -8, 22), 6.0),
    ((14, -8, -4), (35, -15, -9), 5.5),
    ((-14, -5, 8), (-33, -9, 22), 6.0),
    ((-14, -8, -4), (-35, -15, -8), 5.5),
)
_APPENDAGE = ((-15, 8, 4), (-27, 23, 13), 5.5)
_VALVE = ((0, 3, -5), (-3, 13, -19), 13.0)
_PACED = (20, -14, 8)
_SLOW_PATCH = (-7, -19, 0)
_SITES = {  # a position, and APD90 in ms
    "posterior": ((3, -19, -4), 215),
    "roof": ((0, 0, 21), 205),
    "septum": ((25, 8, -3), 230),
    "appendage": ((-25, 16, 14), 195),
}


def example_atrium(folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write a made-up left atrium to try `calibrate_atrium` on, and return the folder.

    ``mesh.vtp`` has four veins, an appendage and a valve. Its field ``true_velocity`` is 0.8 m/s,
    and falls to 0.4 in a patch of the posterior wall. ``map.csv`` has 300 activation times with
    2 ms of noise, of which the first three are 40 ms late. ``sites.csv`` has APD90 at four sites.
    """
    folder = claim_folder(folder, OUTPUTS, overwrite=overwrite)
    wall = remesh(_wall(), 1.3)
    points = wall.points
    velocity = 0.8 - 0.4 * np.exp(-((np.linalg.norm(points - _SLOW_PATCH, axis=1) / 13) ** 4))
    times = _travel_times(wall, velocity, nearest(wall, np.array(_PACED)).nodes[0])
    write_vtp(folder / "mesh.vtp", wall, {"true_velocity": velocity})

    random = np.random.default_rng(0)
    mapped = random.choice(len(points), 300, replace=False)
    measured = times[mapped] + random.normal(0, 2, len(mapped))
    measured[:3] += 40
    rows = np.column_stack([points[mapped], measured]).round(1).tolist()
    write_whole(folder / "map.csv", csv_text([["x", "y", "z", "LAT"], *rows]))

    rows = [
        [name, *nearest(wall, np.array(position)).points[0].round(1).tolist(), 600, apd90]
        for name, (position, apd90) in _SITES.items()
    ]
    header = ["id", "x", "y", "z", "cycle_length", "APD90"]
    write_whole(folder / "sites.csv", csv_text([header, *rows]))
    return folder


def _wall() -> Surface:
    """Blend the body with its tubes, and cut the veins and the valve open."""
    grid = library("pyvista").ImageData(dimensions=(100,) * 3, origin=(-50.1,) * 3)
    outside = [(np.linalg.norm(grid.points / _BODY, axis=1) - 1) * min(_BODY)]
    for start, end, radius in (*_VEINS, _APPENDAGE, _VALVE):
        axis = np.subtract(end, start)
        along = np.clip((grid.points - start) @ axis / (axis @ axis), 0, 1)
        outside.append(np.linalg.norm(grid.points - start - np.outer(along, axis), axis=1) - radius)
    shape = grid.contour([0], -2 * np.logaddexp.reduce(np.array(outside) / -2))  # a soft minimum
    for start, end, radius in (*_VEINS, _VALVE):
        axis, offsets = np.subtract(end, start), shape.points - end
        beyond = offsets @ axis / np.linalg.norm(axis)
        shape["cut"] = np.minimum(beyond, radius + 5 - np.linalg.norm(offsets, axis=1))
        shape = shape.clip_scalar(scalars="cut")
    shape = shape.clean(tolerance=0.01).triangulate()
    return Surface(np.array(shape.points, float), shape.regular_faces)


def _travel_times(wall: Surface, velocity: np.ndarray, source: int) -> np.ndarray:
    """Follow the quickest paths, in steps of up to three edges, so that they hardly zigzag."""
    ends, shape = edges(wall), (len(wall.points),) * 2
    step = coo_array((np.ones(len(ends)), tuple(ends.T)), shape)
    step = step + step.T
    a, b = (step @ step @ step).nonzero()
    lengths = np.linalg.norm(wall.points[a] - wall.points[b], axis=1)
    times = 2 * lengths / (velocity[a] + velocity[b])
    return dijkstra(coo_array((times, (a, b)), shape).tocsr(), indices=source)
