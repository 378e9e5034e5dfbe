"""From a `Trace` to features: find the beats, clean and measure each, and judge their rhythm."""
