"""When a cable's pacing stops, for beats whose course is known."""

import math
from types import SimpleNamespace

import pytest

from myokit_bocf._experiments.cable import protocols
from myokit_bocf._experiments.cable.membrane import Membrane
from myokit_bocf._experiments.cable.protocols import Conduction


@pytest.mark.parametrize(
    ("model", "duration", "conduction", "last"),
    [
        ("bocf-atrial", lambda n: 200 + 20 * 0.3**n, Conduction.STEADY, 200),
        # Each beat is within 0.3 % of the last long before they have all but arrived.
        ("bocf-atrial", lambda n: 200 + 2 * 0.8**n, Conduction.STEADY, 200),
        ("bocf-atrial", lambda n: 200 + 0.2 * n, Conduction.UNSETTLED, 202.2),
        ("crn-remodeled", lambda n: 200 + 0.2 * n, Conduction.STEADY, 200.2),
        ("crn-remodeled", lambda n: 200 + 2 * n, Conduction.UNSETTLED, 222),
        ("bocf-atrial", lambda n: 200 + 9 * (-1) ** n, Conduction.ALTERNANS, 209),
        ("bocf-atrial", lambda n: 200 + 9 * (-0.5) ** n, Conduction.STEADY, 200),
        ("bocf-atrial", lambda n: [200, 180, math.nan][n], Conduction.INTERMITTENT, math.nan),
    ],
)
def test_pacing_goes_on_until_the_course_is_clear(monkeypatch, model, duration, conduction, last):
    def complete(_strand, count):
        velocity = math.nan if math.isnan(duration(count)) else 0.5
        return SimpleNamespace(velocity=velocity, features={"APD90": duration(count)}), count + 1

    monkeypatch.setattr(protocols, "_complete", complete)
    strand = SimpleNamespace(membrane=Membrane(model), launch=lambda count: count)
    found, beat = protocols.pace(strand, 0)
    assert found is conduction
    assert beat.features["APD90"] == pytest.approx(last, rel=0.003, nan_ok=True)
