"""``myokit-bocf calibrate --dry-run``: how the input was read, and what would be fitted."""

from collections.abc import Mapping, Sequence

from .._cohorts.patients import Patient, group_rows, model_file
from .._features import VELOCITY, decimals, with_standard
from .._files import file_names
from .._reporting.text import bullet, table
from .._tables.read import FeatureTable
from .._tables.rows import Row
from .._tables.sheets import few

_MOST_SHOWN = 200  # rows, and items of a list
_MOST_NAMED = 5  # ids that share a note
CLOSING = "Nothing was fitted or written. Leave out --dry-run, and give --out, to fit."


def table_preview(
    read: FeatureTable, rows: Sequence[Row], sigma: Mapping[str, float], notes: Sequence[str] = ()
) -> str:
    """`rows` are the table's, checked and with their cycle lengths."""
    patients = group_rows(rows)
    usable = [(row, patient) for patient in patients for row in patient.rows]
    refused = [row for row in rows if row.problem]
    columns = [bullet(f"{heading}: {reading}") for heading, reading in read.readings]
    parts = ["\n".join(["Columns", *columns]), *_bullets("Notes", [*read.remarks, *notes])]
    if usable:
        fits = _fits(usable[:_MOST_SHOWN], sigma)
        more = [f"... and {len(usable) - _MOST_SHOWN} more rows"] if usable[_MOST_SHOWN:] else []
        parts.append("\n".join([f"To be fitted, {_units(rows)}", fits, *more]))
    of_rows = [(note, row) for row, _ in usable for note in row.notes]
    parts += _bullets("Notes on rows", _by_text(of_rows))
    parts += _bullets("Refused", _by_text([(row.problem, row) for row in refused]))
    summary = f"Models: {len(patients)}. Rows to fit: {len(usable)}. Refused: {len(refused)}."
    return "\n\n".join([*parts, f"{summary}\n{CLOSING}"])


def patient_preview(
    name: str,
    rates: Sequence[tuple[float, Mapping[str, float]]],
    sigma: Mapping[str, float],
    *,
    waveform: bool,
    warnings: Sequence[str] = (),
) -> str:
    """`rates` has each cycle length, and the features at it."""
    rows = [Row(0, name, (), dict(features), cycle_length=period) for period, features in rates]
    patient = Patient((), tuple(rows), model_file(file_names([name])[0]))
    what = (
        "The waveform of the typical beat is to be fitted. Its features"
        if waveform
        else "To be fitted"
    )
    fits = _fits([(row, patient) for row in rows], sigma)
    return "\n\n".join(
        [f"{what}, {_units(rows)}\n{fits}", *_bullets("Warnings", warnings), CLOSING]
    )


def target_name(row: Row, feature: str) -> str:
    """Return what a fit calls a row's feature, such as "APD90 at S2 400"."""
    if row.interval is None:
        return feature
    from .._experiments.experiment import S2  # slow, for a dry run

    return S2(row.interval, row.diastolic).name(feature)


def _units(rows: Sequence[Row]) -> str:
    has_velocity = any(VELOCITY in row.features for row in rows)
    return "in ms, mV, V/s and m/s" if has_velocity else "in ms, mV and V/s"


def _fits(rows: Sequence[tuple[Row, Patient]], sigma: Mapping[str, float]) -> str:
    given = {name for row, _ in rows for name in row.features}
    names = [name for name in with_standard(given) if name in given]

    def target(row: Row, name: str) -> str:
        if name not in row.features:
            return ""
        deviation = sigma.get(target_name(row, name)) or sigma.get(name) or row.sigmas.get(name)
        value = f"{round(row.features[name], decimals(name)):g}"
        return f"{value} +- {deviation:.3g}" if deviation else value

    def timing(row: Row) -> list[str]:
        pulse = (
            "" if row.interval is None else f"{'DI' if row.diastolic else 'S2'} {row.interval:g}"
        )
        return [f"{row.cycle_length:.5g}", pulse][: len(timings)]

    is_study = any(row.interval is not None for row, _ in rows)
    timings = ["S1", "Premature"] if is_study else ["Cycle length"]
    cells = [
        [patient.model_file, *timing(row), *(target(row, name) for name in names)]
        for row, patient in rows
    ]
    return table(["Model", *timings, *names], cells)


def _by_text(pairs: Sequence[tuple[str, Row]]) -> list[str]:
    """Return each text once, after the rows that have it."""
    rows: dict[str, dict[str, None]] = {}
    for text, row in pairs:
        rows.setdefault(text, {})[f"{row.id[:60]} (row {row.line})"] = None
    return [f"{few(list(names), _MOST_NAMED)}: {text}" for text, names in rows.items()]


def _bullets(heading: str, items: Sequence[str]) -> list[str]:
    more = [f"... and {len(items) - _MOST_SHOWN} more"] if items[_MOST_SHOWN:] else []
    return ["\n".join([heading, *map(bullet, items[:_MOST_SHOWN]), *more])] if items else []
