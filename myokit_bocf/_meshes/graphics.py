"""The general formats: VTK's own and STL by VTK, PLY by trimesh, and OBJ."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .contents import Contents, decoded, numbers, text_lines, triangulated
from .libraries import library
from .mend import ONE_LAYER


def read_vtk(path: Path) -> Contents:
    """Read VTK's legacy or XML form, or STL, whose nodes are numbered as they first appear."""
    pyvista = library("pyvista")
    grid = _vtk_data(path).cast_to_unstructured_grid()
    kinds, counts = np.unique(grid.celltypes, return_counts=True)
    dimensions = np.array([pyvista.CellType(kind).dimension for kind in kinds])
    if 3 in dimensions:
        solid = pyvista.CellType(kinds[dimensions.argmax()]).name.lower()
        raise InputError(f"It is a volume mesh, with {solid} cells. {ONE_LAYER}")
    if 2 not in dimensions:
        raise InputError(f"It has no triangles. {ONE_LAYER}")
    if set(kinds) != {pyvista.CellType.TRIANGLE}:
        grid = grid.triangulate()
    is_triangle = grid.celltypes == pyvista.CellType.TRIANGLE
    return Contents(
        np.array(grid.points, float),
        grid.cells_dict[pyvista.CellType.TRIANGLE],
        {name: np.array(values) for name, values in grid.point_data.items()},
        {name: np.array(values)[is_triangle] for name, values in grid.cell_data.items()},
        lines=int(counts[dimensions == 1].sum()),
    )


def _vtk_data(path: Path) -> Any:
    """Raise if VTK complains. By itself it only prints that, and returns what it has."""
    pyvista, content = library("pyvista"), path.read_bytes()
    start = decoded(content[:1024]).lstrip().lower()
    if "<vtkfile" in start:
        reader = library("vtkmodules.vtkIOXML").vtkXMLGenericDataObjectReader()
    elif start.startswith("# vtk"):
        reader = library("vtkmodules.vtkIOLegacy").vtkDataSetReader()
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
        if "ascii" in map(str.strip, start.splitlines()):
            # If the text ends within an array, VTK fills that with garbage and does not complain.
            # It does complain of a word there, so an empty section marks the end.
            content = "\n".join([*decoded(content).strip().splitlines(), "FIELD end 0\n"]).encode()
    elif path.suffix.lower() == ".stl":
        reader = library("vtkmodules.vtkIOGeometry").vtkSTLReader()
        if "facet normal" in start:
            content = decoded(content).lstrip().lower().encode()
    else:
        raise InputError("It does not start as VTK's files do.")
    with (
        tempfile.TemporaryDirectory() as folder,
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as complaints,
    ):
        copy = Path(folder, path.name)
        copy.write_bytes(content)
        reader.SetFileName(str(copy))
        reader.Update()
    if complaints.events:
        alert = complaints.events[0].alert.replace(str(copy), path.name).strip()
        raise InputError(f"VTK finds it damaged or cut short: {alert}")
    return pyvista.wrap(reader.GetOutputDataObject(0))


def read_ply(path: Path) -> Contents:
    """Read PLY with every property of its nodes and faces, which VTK's reader would drop."""
    load = library("trimesh.exchange.ply").load_ply
    try:
        ply = load(io.BytesIO(path.read_bytes()), fix_texture=False, skip_materials=True)
    except ValueError as error:
        raise InputError(
            f"It is damaged, or is binary and mixes triangles with other polygons: {error}"
        ) from error
    tables = {}
    for name in ("vertex", "face"):
        element = ply["metadata"]["_ply_raw"].get(name, {})
        if not element.get("length"):
            raise InputError(f"It has no triangles. {ONE_LAYER}")
        tables[name] = {key: element["data"][key] for key in element["properties"]}
        if any(len(column) != element["length"] for column in tables[name].values()):
            raise InputError(f"It announces {element['length']:,} of {name}, but holds fewer.")
    nodes, faces = tables["vertex"], tables["face"]
    polygons = faces.pop(next(key for key in faces if key.startswith("vertex_ind")))
    triangles, origins = triangulated(polygons["f1"] if polygons.dtype.names else polygons)
    points = np.column_stack([nodes.pop(axis) for axis in "xyz"]).astype(float)
    return Contents(points, triangles, nodes, {key: faces[key][origins] for key in faces})


def read_obj(path: Path) -> Contents:
    """Read OBJ. The libraries renumber its nodes where faces have their own normals or textures."""
    nodes, polygons, segments = [], [], 0
    for number, line in text_lines(path):
        kind, *words = line.split()
        if kind == "v":
            nodes.append((number, line[1:]))
        elif kind == "f":
            text = " ".join(word.partition("/")[0] for word in words)
            corners = numbers(path, [(number, text)], max(3, len(words)))[0]
            polygons.append(np.where(corners < 0, corners + len(nodes), corners - 1).tolist())
        segments += kind == "l"
    return Contents(numbers(path, nodes, 3), triangulated(polygons)[0], lines=segments)
