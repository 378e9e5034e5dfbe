"""The kinds of data that can be fitted. Each is one file, which only has to be imported here."""

from . import alternans, curve, features, train, waveform  # noqa: F401
