"""From a file to a `Trace`: a reader for each format gives a `Recording` to `assemble`."""
