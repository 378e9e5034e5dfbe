"""Files for ParaView, and for solvers that read VTK."""

import tempfile
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, write_whole
from .libraries import library
from .mesh import Mesh
from .surface import Surface


def write_vtp(path: PathLike, mesh: Mesh | Surface, fields: Mapping[str, np.ndarray]) -> Path:
    """Write the triangles, their fibers, and arrays with a row for each node, as VTK's XML."""
    return _save(path, _poly_data(mesh, fields), ".vtp")


def write_vtu(
    path: PathLike,
    mesh: Surface,
    fields: Mapping[str, np.ndarray],
    on_triangles: Mapping[str, np.ndarray],
) -> Path:
    """Write the same as an unstructured grid, which solvers and meshio read."""
    data = _poly_data(mesh, fields)
    data.cell_data.update({name: np.array(values) for name, values in on_triangles.items()})
    return _save(path, data.cast_to_unstructured_grid(), ".vtu")


def _poly_data(mesh: Mesh | Surface, fields: Mapping[str, np.ndarray]) -> Any:
    data = library("pyvista").PolyData.from_regular_faces(
        np.array(mesh.points), np.array(mesh.triangles)
    )
    for name, values in fields.items():
        data.point_data[name] = np.array(values)
    if mesh.fibers is not None:
        data.cell_data["fibers"] = np.array(mesh.fibers, np.float32)
    return data


def _save(path: PathLike, data: Any, suffix: str) -> Path:
    with tempfile.TemporaryDirectory() as folder:  # VTK does not raise if it cannot write
        data.save(scratch := Path(folder, f"mesh{suffix}"))
        return write_whole(path, scratch.read_bytes())


def write_series(path: Path, mesh: Mesh, name: str, times: np.ndarray, frames: np.ndarray) -> Path:
    """Write a value for each time and node as XDMF, with the numbers in a .bin file beside it."""
    binary, content = path.with_suffix(".bin"), bytearray()

    def item(array: np.ndarray, kind: str) -> str:
        start, shape = len(content), " ".join(map(str, array.shape))
        content.extend(array.astype({"Int": "<i4", "Float": "<f4"}[kind]).tobytes())
        return (
            f'<DataItem Format="Binary" Endian="Little" NumberType="{kind}" Precision="4" '
            f'Dimensions="{shape}" Seek="{start}">{escape(binary.name)}</DataItem>'
        )

    surface = (
        f'<Topology TopologyType="Triangle" NumberOfElements="{len(mesh.triangles)}">'
        f"{item(mesh.triangles, 'Int')}</Topology>"
        f'<Geometry GeometryType="XYZ">{item(mesh.points, "Float")}</Geometry>'
    )
    grids = "".join(
        f'<Grid><Time Value="{time:g}"/>{surface}'
        f'<Attribute Name="{name}" Center="Node">{item(frame, "Float")}</Attribute></Grid>\n'
        for time, frame in zip(times, frames, strict=True)
    )
    write_whole(binary, bytes(content))
    return write_whole(
        path,
        '<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n'
        f'<Grid GridType="Collection" CollectionType="Temporal">\n{grids}</Grid></Domain></Xdmf>\n',
    )
