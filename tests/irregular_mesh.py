"""Irregular flat meshes, and plane waves on them."""

import numpy as np
from scipy.spatial import Delaunay

from myokit_bocf._meshes.surface import Surface, part
from myokit_bocf._monodomain import Simulation, Stimulus


def irregular_mesh(width, height, spacing, seed=0, fibers=None):
    """Return a shaken triangular lattice around the origin, with fibers at so many degrees."""
    rise = spacing * np.sqrt(3) / 2
    x, y = np.meshgrid(np.arange(0, width, spacing), np.arange(0, height, rise))
    x[1::2] += spacing / 2
    points = np.column_stack([x.ravel() - width / 2, y.ravel() - height / 2])
    points += np.random.default_rng(seed).uniform(-0.3, 0.3, points.shape) * spacing
    triangles = Delaunay(points).simplices
    sides = np.linalg.norm(points[triangles] - points[np.roll(triangles, 1, axis=1)], axis=2)
    triangles = triangles[sides.max(axis=1) < 2.2 * spacing]
    if fibers is not None:  # a fiber has no sign
        fibers = np.random.default_rng(seed).choice([-1, 1], (len(triangles), 1)) * direction(
            fibers
        )
    return Surface(np.pad(points, ((0, 0), (0, 1))), triangles, fibers)


def only(surface, nodes):
    """Keep the triangles whose corners are all flagged."""
    return part(surface, nodes[surface.triangles].all(axis=1))


def distances(surface, *places):
    return [np.linalg.norm(surface.points - place, axis=1) for place in places]


def direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def plane_wave_velocity(tissue, points, degrees):
    """Return the velocity in the middle of a square, before the edges have bent the front."""
    side, distance = np.ptp(points[:, 0]), points @ direction(degrees)
    middle = np.linalg.norm(points, axis=1) < side / 10
    simulation = Simulation(tissue)
    electrode = Stimulus(np.flatnonzero(distance < -side / 6))
    simulation.run(500, [electrode], stop=lambda: simulation.upstrokes[middle].all())
    return 1 / np.polyfit(distance[middle], simulation.activation[0, middle], 1)[0]
