"""``myokit-bocf models``."""

import argparse
import os
import sys
from pathlib import Path

from .._errors import InputError, SetupError
from .._files import as_path, write_whole
from .._models import DEFAULT_MODEL, export, load_cell, load_model, model_names, model_path
from .._reporting.text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_list)
    actions = parser.add_subparsers(title="actions", metavar="ACTION")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    add("list", "list the shipped models (the default)").set_defaults(action=_list)
    names = f"{' or '.join(model_names())} (default: %(default)s)"

    path = add("path", "print where a shipped model's file is")
    path.add_argument("name", nargs="?", default=DEFAULT_MODEL, metavar="NAME", help=names)
    path.set_defaults(action=_path)

    copy = add("copy", "copy a shipped model, to edit it")
    copy.add_argument("name", nargs="?", default=DEFAULT_MODEL, metavar="NAME", help=names)
    copy.add_argument(
        "destination", nargs="?", default=".", metavar="PATH", help="a .mmt file, or a folder"
    )
    copy.add_argument("--overwrite", action="store_true", help="replace an existing file")
    copy.set_defaults(action=_copy)

    convert = add("export", "write a model as CellML or EasyML, with its fitted D")
    convert.add_argument("model", metavar="MODEL", help="a name, a file, or a result's folder")
    convert.add_argument("destination", metavar="FILE", help=".cellml, or .model for openCARP")
    convert.add_argument("--overwrite", action="store_true", help="replace an existing file")
    convert.set_defaults(action=_export)

    ide = add("open", "open a model in the Myokit IDE")
    ide.add_argument(
        "name", nargs="?", default=DEFAULT_MODEL, metavar="MODEL", help=f"a .mmt file, {names}"
    )
    ide.set_defaults(action=_open)


def run(arguments: argparse.Namespace) -> int:
    arguments.action(arguments)
    return 0


def _list(_arguments: argparse.Namespace) -> None:
    models = {name: load_model(name) for name in model_names()}
    rows = [[name, str(m.count_states()), m.meta["display_name"]] for name, m in models.items()]
    print(table(["Name", "States", "Description"], rows))


def _path(arguments: argparse.Namespace) -> None:
    print(model_path(arguments.name))


def _copy(arguments: argparse.Namespace) -> None:
    source, destination = model_path(arguments.name), Path(arguments.destination)
    if destination.is_dir() or not destination.suffix:
        destination /= source.name
    elif destination.suffix.lower() != ".mmt":
        raise InputError(
            f"{destination} is neither a .mmt file nor a folder. For another format, use `models "
            "export`, or copy the model and use `myokit export`."
        )
    _write(destination, source.read_bytes(), arguments.overwrite)


def _export(arguments: argparse.Namespace) -> None:
    destination = as_path(arguments.destination)
    if (suffix := destination.suffix.lower()) not in export.SUFFIXES:
        raise InputError(f"Export to a .cellml file, or .model for EasyML, not {destination.name}.")
    cell = load_cell(arguments.model, may_be_scaled=True)
    _write(destination, export.cell_text(cell, suffix), arguments.overwrite)
    for note in cell.notes:
        print(note, file=sys.stderr)


def _write(destination: Path, content: str | bytes, overwrite: bool) -> None:
    if destination.exists() and not overwrite:
        raise InputError(f"{destination} exists. Choose another path, or add --overwrite.")
    print(write_whole(destination, content))


def _open(arguments: argparse.Namespace) -> None:
    path = Path(arguments.name)
    shipped = arguments.name in model_names() or not (path.suffix or path.is_file())
    if shipped:
        path = model_path(arguments.name)
    elif not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        import myokit.gui.ide
    except ImportError as error:
        raise SetupError(
            "The Myokit IDE needs Qt. Install it with `pip install PySide6-Essentials`; on Debian "
            "or Ubuntu it also needs `apt install libegl1 libgl1 libfontconfig1 libdbus-1-3 "
            f"libxkbcommon0 libxcb-cursor0`. ({error})"
        ) from error
    # Without a display Qt does not raise an error: it aborts the process.
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise SetupError("The Myokit IDE needs a display. Run it on a desktop, or over `ssh -X`.")
    if shipped:
        print(
            "This is the installed file: use Save As to keep changes, or `models copy` first.",
            file=sys.stderr,
        )
    myokit.gui.run(myokit.gui.ide.MyokitIDE, str(path.resolve()))
