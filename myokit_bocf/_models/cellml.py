"""Read a CellML file, with any others that it imports."""

from pathlib import Path
from xml.etree import ElementTree

import myokit
import myokit.formats
from myokit.formats.cellml import NS_CMETA, v1, v2

from .._errors import InputError

_ID = f"{{{NS_CMETA}}}id"


def read_cellml(path: Path) -> myokit.Model:
    try:
        return myokit.formats.importer("cellml").model(str(path))
    except myokit.MyokitError as error:
        try:
            root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError:
            raise error from None
        has_imports = root.find("{*}import") is not None
        # Published files often repeat an id, which only annotations refer to.
        ids = [x.attrib.pop(_ID) for x in root.iter() if _ID in x.attrib]
        if not has_imports and len(set(ids)) == len(ids):
            raise
    if not has_imports:
        return v1.parse_string(ElementTree.tostring(root)).myokit_model()
    root = ElementTree.fromstring(_flattened(path))
    # CellML 1.1 lets the time have an initial value, and 2.0 does not.
    times = {name.strip() for bound in root.iterfind(".//{*}bvar") for name in bound.itertext()}
    for variable in root.iterfind(".//{*}variable"):
        if variable.get("name") in times:
            variable.attrib.pop("initial_value", None)
    return v2.parse_string(ElementTree.tostring(root)).myokit_model()


def _flattened(path: Path) -> str:
    """Return the model as one CellML 2.0 document, since Myokit follows no imports."""
    try:
        import libcellml
    except ImportError as error:
        raise InputError(
            f"{path} is CellML that imports other files, which Myokit cannot follow. Run `pip "
            "install libcellml`, or flatten it to one file, as by OpenCOR's export to CellML 1.0."
        ) from error
    parser, importer = libcellml.Parser(False), libcellml.Importer(False)  # these take 1.1 too
    model = parser.parseModel(path.read_text(encoding="utf-8", errors="replace"))
    is_resolved = importer.resolveImports(model, f"{path.resolve().parent.as_posix()}/")
    flat = importer.flattenModel(model) if is_resolved else None
    faults = [x.error(i).description() for x in (parser, importer) for i in range(x.errorCount())]
    if flat is None or faults:
        raise InputError(
            f"Cannot join {path} with the files that it imports. {' '.join(faults[:3])}"
        )
    return str(libcellml.Printer().printModel(flat))
