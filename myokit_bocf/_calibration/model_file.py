"""The fitted model, with its provenance, and its ``.mmt`` file."""

import functools
import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

import myokit

from .._experiments.experiment import Experiment
from .._features import kind_of
from .._models import Cell
from .._models.cell import PACING_TIME_FIELD
from .._models.shipped import load_model
from . import report
from .evidence import IN_SERIES, PREMATURE, STEADY, Target
from .outcome import Outcome
from .packing import readable

# The version of the bocf_* meta fields.
_FORMAT = 1

_STATE_DIGITS = 7
# Myokit writes 18 digits for any number of ten characters or more, with a space for its sign.
_LONG_NUMBER = re.compile(r"((?<= ) )?(?<![\w.])(?P<number>\d\.\d{17}(e[-+]?\d+)?)\b")

# This is the same for every model, so no id or note can reach it.
_SCRIPT = """\
[[script]]
import matplotlib.pyplot as plt
import myokit

model = get_model()
protocol = get_protocol()
time = model.time().qname()
voltage = model.label('membrane_potential').qname()
duration = max(
    event.start() + (event.period() * max(event.multiplier(), 1) or 1000)
    for event in protocol.events()
)

# The initial state is the steady one, so no pre-pacing is needed. CVODES needs
# Sundials; the fixed-step simulator needs only a C compiler.
try:
    simulation = myokit.Simulation(model, protocol)
    simulation.set_tolerance(1e-8, 1e-8)
    cell = ''
except (ImportError, myokit.CompilationError):
    simulation = myokit.Simulation1d(model, protocol, ncells=1)
    simulation.set_step_size(0.001)
    cell = '0.'
log = simulation.run(duration, log=[time, voltage], log_interval=0.05)

plt.figure(layout='constrained')
plt.plot(log[time], log[cell + voltage])
plt.title(model.name(), parse_math=False)
plt.xlabel('Time (ms)')
plt.ylabel('V (mV)')
plt.show()
"""


def fitted_model(
    outcome: Outcome, name: str | None = None, note: str | None = None
) -> myokit.Model:
    """Return the model as paced at the first rate."""
    cell, (observation, beat) = outcome.problem.cell, outcome.pairs[0]
    model = paced_model(cell, outcome.values, beat.state, observation.experiment)
    base = _plain(cell.model.name() or "an unnamed model")
    model.meta["name"] = _plain(name or "") or f"{base.removesuffix('-calibrated')}-calibrated"
    model.meta["display_name"] = model.meta["name"]
    paragraphs = [
        f"{base}, calibrated with myokit_bocf. {report.verdict(outcome).text}",
        *report.notes(outcome),
        *filter(None, [cell.family.description]),
    ]
    model.meta["desc"] = "\n\n".join(textwrap.fill(_plain(text), 76) for text in paragraphs)
    model.meta.pop("original_desc", None)
    if original := _original_description(cell):
        model.meta["original_desc"] = original
    model.meta.pop("bocf_note", None)
    if note and _plain(note):
        model.meta["bocf_note"] = _plain(note)
    model.meta["bocf_format"] = str(_FORMAT)
    if cell.family.is_detailed:
        model.meta[PACING_TIME_FIELD] = f"{cell.pacing_time!r} [ms]"
    model.meta["bocf_success"] = str(outcome.success).lower()
    model.meta["bocf_free"] = textwrap.fill(", ".join(outcome.values), 76)
    model.meta.pop("bocf_fixed", None)
    if outcome.problem.fixed:
        model.meta["bocf_fixed"] = textwrap.fill(", ".join(outcome.problem.fixed), 76)
    model.meta["bocf_targets"] = "\n".join(_target_lines(outcome))
    records = dict.fromkeys(_evidence(outcome))
    model.meta["bocf_evidence"] = "\n".join(json.dumps(asdict(target)) for target in records)
    model.meta["bocf_method"] = textwrap.fill(_plain(" ".join(report.provenance(outcome))), 76)
    return model


def _original_description(cell: Cell) -> str | None:
    """Return a user's own description, which may hold credit, marked as not being of the fit."""
    meta, preface = cell.model.meta, "Of the model before it was fitted, with other constants:\n\n"
    text = meta.get("original_desc" if "bocf_format" in meta else "desc")
    if not text or text == _shipped_description():
        return None
    return preface + str(text).removeprefix(preface)


@functools.cache
def _shipped_description() -> str:
    return str(load_model().meta["desc"])


def paced_model(
    cell: Cell, values: Mapping[str, float], at_pulse: Sequence[float], experiment: Experiment
) -> myokit.Model:
    """Return a model whose initial state leads to `at_pulse` when the first pulse comes."""
    changed = {**values, cell.amplitude: experiment.amplitude}
    state = experiment.initial_state(cell, values, at_pulse)
    return cell.build(changed, [readable(x, _STATE_DIGITS) for x in state])


def mmt_text(outcome: Outcome, name: str | None = None, note: str | None = None) -> str:
    sections = [
        _name_first(fitted_model(outcome, name, note)),
        outcome.problem.observations[0].experiment.protocol().code(),
        _SCRIPT,
    ]
    text = "\n".join(f"{section.strip()}\n" for section in sections)
    text = _LONG_NUMBER.sub(lambda match: repr(float(match["number"])), text)
    return text.encode("ascii", "backslashreplace").decode()


def _name_first(model: myokit.Model) -> str:
    """Return the model's code, opening on its name and description. Myokit sorts the fields."""
    name, description = model.meta.pop("name"), textwrap.indent(model.meta.pop("desc"), "    ")
    header, _, rest = model.code().partition("\n")
    return f'{header}\nname: {name}\ndesc: """\n{description}\n    """\n{rest}'


def _target_lines(outcome: Outcome) -> Iterator[str]:
    for observation, beat in outcome.pairs:
        matches = observation.matches(beat)
        for x in map(matches.__getitem__, observation.sigmas):
            wanted = f"{x.measured or 0:.6g} +/- {x.sigma:.3g}"
            yield f"{observation.label}: {x.label} ({x.unit}) {wanted}, fitted {x.fitted:.5g}"


def _evidence(outcome: Outcome) -> Iterator[Target]:
    for observation, beat in outcome.pairs:
        experiment = observation.experiment
        pacing = readable(experiment.pacing.period) if experiment.is_periodic else experiment.label
        for name, sigmas in observation.deviations(beat).items():
            beats = STEADY if name == kind_of(name) else IN_SERIES
            beats = PREMATURE if name in experiment.premature else beats
            yield Target(pacing, kind_of(name), beats, met=bool(sigmas <= 1))


def _plain(text: str) -> str:
    """Return text as one line of ASCII that can neither end a meta field nor start a section."""
    line = " ".join(str(text).split()).encode("ascii", "backslashreplace").decode()
    line = re.sub(r"[\x00-\x1f\x7f]", " ", line).replace('"', "'").replace("#", r"\x23")
    # A final backslash would join the next line to this one.
    return re.sub(r"\[(?=\[)", "[ ", line).rstrip("\\ ").strip()
