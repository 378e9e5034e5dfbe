"""A flat wall of 40 by 30 mm, on which a wave's times have closed forms."""

import numpy as np
from shapes import grid

import myokit_bocf as mb

POINTS, TRIANGLES = grid(40, 30)
X, Y, _ = POINTS.T


def wall(fibers=None, **fields):
    along = None if fibers is None else np.tile(fibers, (len(TRIANGLES), 1))
    return mb.Mesh(POINTS, TRIANGLES, along, fields)


def node(x, y):
    return int(np.argmin(np.hypot(X - x, Y - y)))


def wave(x, y, along_x, along_y=None):
    """Return each node's time after a stimulus at x and y, for velocities along the two axes."""
    return np.hypot((X - x) / along_x, (Y - y) / (along_y or along_x))


def mapped(times, count, noise=1.0, seed=0):
    """Return rows of x, y, z and LAT at some of the nodes that have a time."""
    random = np.random.default_rng(seed)
    nodes = random.choice(np.flatnonzero(np.isfinite(times)), count, replace=False)
    return np.column_stack([POINTS[nodes], times[nodes] + random.normal(0, noise, count)])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def words(reported):
    """Return a report on one line."""
    return " ".join(str(reported.report()).split())
