"""Surfaces whose geometry is known."""

import numpy as np


def grid(columns, rows, step=1.0):
    """Return the points and triangles of a flat rectangle with so many squares."""
    x, y = np.meshgrid(np.arange(columns + 1), np.arange(rows + 1), indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        k.ravel() for k in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    points = step * np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    return points, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def dome(squares=8):
    """Return a curved wall that is 60 mm across."""
    points, triangles = grid(squares, squares, 60 / squares)
    points[:, 2] = 40 - ((points[:, :2] - 30) ** 2).sum(axis=1) / 50
    return points, triangles


def hairpin(gap=1.0):
    """Return a strip of 80 by 20 mm that is folded in two, so that its halves are `gap` apart."""
    points, triangles = grid(81, 20)
    upper = points[:, 0] > 40
    points[upper, 0], points[upper, 2] = 81 - points[upper, 0], gap
    return points, triangles
