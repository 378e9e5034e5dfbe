"""Calibrate a minimal (BOCF) atrial model to a patient's action potential.

The public names are those in ``__init__.pyi``. They load on first use, which keeps the import
and the command's start quick.
"""

import lazy_loader

from . import _myokit_home

__version__ = "0.5.1"

_myokit_home.prepare()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
