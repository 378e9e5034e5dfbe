"""Regenerate the paper into a folder."""

import functools
import io
from collections.abc import Iterator

import numpy as np

from .._files import PathLike, claim_folder, write_whole
from .._reporting.document import Picture, as_page, as_text
from .._reporting.figures import save_figure
from .._reporting.progress import progress_bar
from .._reporting.text import csv_text
from ._appendix_figures import currents_in_state, currents_in_time, gates
from ._cases import beat_of, delta_a
from ._checks import checks, coefficients
from ._figures import amplitude_dependence, duration_dependence, labeled_beat, overlays
from ._report import TITLE, report
from ._reproduction import Reproduction, reproduce
from ._setup import FEATURES, GRID

_FIGURES = {
    2: (labeled_beat, "The reference beat and its five features."),
    3: (amplitude_dependence, "APA hardly depends on tau_si or tau_so1, and so gives tau_fi."),
    4: (duration_dependence, "The durations against tau_fi, and the cubics over simulated points."),
    5: (overlays, "Nine remodeled CRN cells, and the BOCF models fitted to them."),
    6: (currents_in_time, "The reference beat, its stimulus and its three currents."),
    7: (currents_in_state, "The currents against the state. Circles follow the reference beat."),
    8: (gates, "The four variables in the full and the reduced model, in regions I to V."),
}
_FIGURE_FILES = {number: f"figure-{number}.png" for number in _FIGURES}
_OUTPUTS = ("report.html", "coefficients.csv", "cases.csv", "grid.npz", *_FIGURE_FILES.values())


def regenerate(out: PathLike, *, overwrite: bool, progress: bool) -> tuple[str, bool]:
    """Write every table and figure. Return the report's text, and whether all its checks pass."""
    folder = claim_folder(out, _OUTPUTS, overwrite=overwrite)
    found = reproduce(progress=progress)
    pictures = {
        number: Picture(functools.cache(functools.partial(draw, found)), f"Figure {number}. {text}")
        for number, (draw, text) in _FIGURES.items()
    }
    checked = checks(found)
    blocks = report(found, checked, pictures)
    with progress_bar(len(pictures) + 1, "Figures", show=progress) as bar:
        for number, picture in pictures.items():
            save_figure(picture.draw(), folder / _FIGURE_FILES[number])
            bar.update()
        write_whole(folder / "report.html", as_page(TITLE, blocks))
        bar.update()
    write_whole(folder / "coefficients.csv", csv_text(_coefficient_rows()))
    write_whole(folder / "cases.csv", csv_text(_case_rows(found)))
    write_whole(folder / "grid.npz", _grid_archive(found))
    return as_text(blocks), all(check.passed for check in checked)


def _coefficient_rows() -> Iterator[list[object]]:
    yield ["feature", "coefficient", "value", "standard_error", "paper", "paper_error", "agrees"]
    for c in coefficients():
        # In full, as the terms nearly cancel and rounding them costs milliseconds.
        ours = repr(c.value), c.standard_error
        yield [c.feature, c.name, *ours, c.printed.value, c.printed.error, c.agrees]


def _case_rows(found: Reproduction) -> Iterator[list[object]]:
    yield ["panel", "gCaL_factor", "gNa_factor", "model", "source", *FEATURES, "delta_A", *GRID]
    for case in found.cases:
        printed = case.printed
        rows: list[tuple[str, str, dict[str, float], float | None, dict[str, float]]] = [
            ("CRN", "paper", printed.crn, None, {}),
            ("CRN", "simulated", case.crn_features, None, {}),
            ("BOCF", "paper", printed.bocf, printed.delta_a, {}),
        ]
        for source, fit in (("converted", case.converted), ("refined", case.refined)):
            deviation = delta_a(beat_of(fit), case.crn)
            rows.append(("BOCF", source, fit.features, deviation, fit.params.valuesdict()))
        for model, source, features, error, scales in rows:
            numbers = [*map(features.get, FEATURES), error, *map(scales.get, GRID)]
            yield [printed.panel, printed.calcium, printed.sodium, model, source, *numbers]


def _grid_archive(found: Reproduction) -> bytes:
    features = zip(FEATURES, np.moveaxis(found.grid.astype(np.float32), -1, 0), strict=True)
    arrays: dict = GRID | dict(features)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()
