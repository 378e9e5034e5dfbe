"""From features or waveforms to a fitted model, and how far to trust it."""
