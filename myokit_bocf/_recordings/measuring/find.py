"""From a trace to its beats and their rhythm."""

from collections.abc import Sequence

from ..._errors import InputError
from ..trace import Trace
from . import plausibility
from .beat import RecordedBeat, measure_site
from .detection import find_sites
from .regularity import Regularity, judge_rhythm


def find_beats(trace: Trace, names: Sequence[str]) -> tuple[list[RecordedBeat], Regularity]:
    """Measure each whole beat of an upright trace, or refuse it with the reason."""
    plausibility.check_time_base(trace)
    sites = find_sites(trace)
    found = [measure_site(trace, site, names) for site in sites]
    try:
        beats = plausibility.whole_action_potentials(trace, [beat for beat in found if beat])
    except InputError:
        plausibility.check_tops_recorded(trace)
        raise
    upstrokes = [
        (site.stretch, beat.activation if beat else site.upstroke)
        for site, beat in zip(sites, found, strict=True)
        if not beat or not plausibility.is_pulse(beat)
    ]
    return beats, judge_rhythm(beats, upstrokes, pauses_known=trace._pauses_known)
