"""Files for ParaView."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._files import PathLike, write_whole
from .libraries import library
from .mesh import Mesh
from .surface import Surface


def write_vtp(path: PathLike, mesh: Mesh | Surface, fields: Mapping[str, np.ndarray]) -> Path:
    """Write the triangles, their fibers, and arrays with a row for each node, as VTK's XML."""
    data = library("pyvista").PolyData.from_regular_faces(
        np.array(mesh.points), np.array(mesh.triangles)
    )
    for name, values in fields.items():
        data.point_data[name] = np.array(values)
    if mesh.fibers is not None:
        data.cell_data["fibers"] = np.array(mesh.fibers, np.float32)
    with tempfile.TemporaryDirectory() as folder:  # VTK does not raise if it cannot write
        data.save(Path(folder, "mesh.vtp"))
        return write_whole(path, Path(folder, "mesh.vtp").read_bytes())
