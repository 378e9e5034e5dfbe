"""Cells whose waves fit in a small piece of tissue."""

import myokit_bocf as mb


def brief_model():
    """Its APD90 is about 45 ms, and its wavelength 30 mm."""
    model = mb.load_model()
    model.set_value("slow_inward.tau_si", 25)
    model.set_value("slow_outward.tau_so1", 50)
    return model
