"""Bring a result that an earlier release stored up to today's format."""

from typing import Any

import numpy as np

Document = dict[str, Any]


def upgraded(document: Document) -> Document:
    return _from_version_1(document) if document["version"] == 1 else document


def _from_version_1(document: Document) -> Document:
    """Write out what release 0.1.0 left implied, so that its sample is of the same posterior."""
    rates = document["rates"]
    upstrokes = [rate["measured"].get("dVdtmax", np.inf) for rate in rates]
    prior = {
        "kind": "atrial" if document["atrial_prior"] else "flat",
        "widening": (document["posterior"] or {}).get("widening") or _widening(document),
        "must_conduct": min(upstrokes) >= 30,
    }
    rates = [_rate(rate, document) for rate in rates]
    return {**document, "prior": prior, "rates": rates, "fixed": {}, "lmfit": None}


def _widening(document: Document) -> float:
    points = [
        (np.log(p["value"] / p["reference"]) if p["low"] > 0 else p["value"] - p["reference"])
        / p["spread"]
        for p in document["parameters"]
    ]
    return max(1.0, float(np.sqrt(np.mean(np.square(points)))))


def _rate(rate: Document, document: Document) -> Document:
    kind, times_threshold, waveform = "features", 2.0, rate["waveform"]
    if waveform:
        kind, times_threshold, time = "waveform", 1.5, waveform["time"]
        samples = min(max(np.ptp(time) / 20, 5), len(time))
        noise = rate["sigmas"]["waveform"]
        waveform = {**waveform, "independent_samples": samples, "typical_error": noise}
    return {
        **rate,
        "kind": kind,
        "times_threshold": times_threshold if document["amplitude_from_threshold"] else None,
        "levels": document["levels"],
        "waveform": waveform,
    }
