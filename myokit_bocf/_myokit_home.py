"""Let Myokit be imported where it cannot make its settings folder.

On import, Myokit makes ``~/.config/myokit``. That fails if the home is read-only, as in many
containers and on compute nodes, or if another process makes the folder at the same moment.
"""

import atexit
import contextlib
import importlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

_HOME = "USERPROFILE" if sys.platform == "win32" else "HOME"


def prepare() -> None:
    """Make Myokit's folder for it, or else import Myokit now, with a temporary home."""
    if "myokit" in sys.modules:
        return
    try:
        if not (Path.home() / ".myokit").exists():  # an older folder, which Myokit moves there
            (Path.home() / ".config" / "myokit").mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # the latter if the user has no home at all
        # With no temporary folder either, the error comes when Myokit is needed.
        with contextlib.suppress(OSError):
            _import_with_temporary_home()


def _import_with_temporary_home() -> None:
    own = os.environ.get(_HOME)
    os.environ[_HOME] = temporary = tempfile.mkdtemp(prefix="myokit_bocf-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    try:
        importlib.import_module("myokit")
    finally:
        if own is None:
            del os.environ[_HOME]
        else:
            os.environ[_HOME] = own
