"""The report that sets our results beside the paper's, and the files that go with it."""

import functools
import io
from collections.abc import Iterator, Mapping

import numpy as np

from .._features import describe_durations, unit
from .._files import PathLike, claim_folder, write_whole
from .._reporting.document import Block, Heading, Picture, Table, Verdict, as_page
from .._reporting.progress import progress_bar
from .._reporting.text import csv_text, fixed, listed, number
from ._figures import FIGURES
from ._published import R2
from ._reduced import VARIABLES
from ._reproduction import (
    STARTS_PER_SIDE,
    Check,
    Reproduction,
    beat_of,
    checks,
    coefficients,
    delta_a,
    largest_gap,
    r2,
    reduced_features,
    relative_errors,
    reproduce,
    worst_errors,
)
from ._setup import DURATIONS, FEATURES, GRID, LEVELS, cubics, quadratic

_TITLE = "Richter, Lind and Maass, reproduced"

_FIGURE_FILES = [f"figure-{n}.png" for n in FIGURES]
_OUTPUTS = ("report.html", "coefficients.csv", "cases.csv", "grid.npz", *_FIGURE_FILES)


def regenerate(out: PathLike, *, overwrite: bool, progress: bool) -> tuple[list[Block], bool]:
    """Write every table and figure. Return the report, and whether all its checks pass."""
    folder = claim_folder(out, _OUTPUTS, overwrite=overwrite)
    found = reproduce(progress=progress)
    pictures = {
        n: Picture(functools.partial(draw, found), f"Figure {n}. {text}")
        for n, (draw, text) in FIGURES.items()
    }
    checked = checks(found)
    blocks = _report(found, checked, pictures)
    with progress_bar(len(pictures) + 1, "Figures", show=progress) as bar:
        for picture, file in zip(pictures.values(), _FIGURE_FILES, strict=True):
            write_whole(folder / file, picture.png)
            bar.update()
        write_whole(folder / "report.html", as_page(_TITLE, blocks))
        bar.update()
    write_whole(folder / "coefficients.csv", csv_text(_coefficient_rows()))
    write_whole(folder / "cases.csv", csv_text(_case_rows(found)))
    write_whole(folder / "grid.npz", _grid_archive(found))
    return blocks, all(check.passed for check in checked)


def _report(
    found: Reproduction, checks: list[Check], figures: Mapping[int, Picture]
) -> list[Block]:
    return [
        *_summary(checks),
        figures[2],
        *_grid(found),
        figures[3],
        *_polynomials(found),
        figures[4],
        *_cases(found),
        figures[5],
        *_refined(found),
        *_uniqueness(found),
        *_reduced(found),
        figures[6],
        figures[7],
        figures[8],
    ]


def _summary(checks: list[Check]) -> list[Block]:
    failed = sum(not check.passed for check in checks)
    verdict = (
        f"Not reproduced: {failed} of {len(checks)} checks fail."
        if failed
        else f"Reproduced: all {len(checks)} checks pass."
    )
    rows = [
        [c.what, f"{c.found:.2g}", f"{c.allowed:g}", "" if c.passed else "FAILS"] for c in checks
    ]
    return [
        Verdict(verdict, good=not failed),
        Table(["Largest difference", "Found", "Allowed", ""], rows),
        "Delta A and the claim of a unique minimum have no tolerance, and are discussed later.",
        describe_durations(LEVELS),
    ]


def _grid(found: Reproduction) -> list[Block]:
    rows = []
    for name, values in zip(FEATURES, np.moveaxis(found.grid, -1, 0), strict=True):
        spans = [np.fmax.reduce(values, i) - np.fmin.reduce(values, i) for i in range(len(GRID))]
        cells = [f"{np.nanmedian(x):.2f} ({np.nanmax(x):.1f})" for x in spans]
        rows.append([f"{name} ({unit(name)})", *cells])
    lost = np.isnan(found.grid).all(axis=-1)
    return [
        Heading("The grid"),
        f"Of {' x '.join(map(str, lost.shape))} = {lost.size:,} parameter sets, {lost.sum():,} "
        "have no 1:1 beat. The table shows how far a feature moves as one time scale crosses its "
        "range: the median over the other two, and in parentheses the most. The paper neglects "
        "tau_si and tau_so1 in APA, and tau_fi in the durations.",
        Table(["Feature", *GRID], rows),
    ]


def _polynomials(found: Reproduction) -> list[Block]:
    table = coefficients()
    rows = [
        [
            f"{c.feature} {c.name}",
            number(c.value),
            number(c.standard_error, 2),
            c.printed.value,
            c.printed.error,
            "" if c.agrees else "DIFFERS",
        ]
        for c in table
    ]
    differing = [f"{c.feature} {c.name}" for c in table if not c.agrees]
    cubic, higher = cubics().rms_error, found.surrogate.rms_error
    quality = [
        [name, fixed(x, 4), fixed(R2[name], 4), fixed(cubic.get(name), 2), fixed(higher[name], 2)]
        for name, x in r2().items()
    ]
    degree = found.surrogate.degree
    return [
        Heading("The polynomials"),
        "tau_fi = c0 APA^2 + c1 APA + c2, and each duration is the sum of cmk tau_so1^m tau_si^k. "
        "The printed errors are about two standard errors.",
        Table(["Coefficient", "Ours", "Standard error", "Paper", "Its error", ""], rows),
        f"Beyond the printed error and rounding: {listed(differing)}."
        if differing
        else f"All {len(table)} coefficients are within the printed error and rounding.",
        Table(["Feature", "R2", "Paper's R2", "RMS error", f"At degree {degree}"], quality),
        "The errors are in ms or mV, on random points that were not fitted. The last column is for "
        "build_surrogate, in all three time scales over the whole range.",
    ]


def _cases(found: Reproduction) -> list[Block]:
    rows = []
    for case in found.cases:
        printed, fitted = case.printed, case.converted.features
        deviation = delta_a(beat_of(case.converted), case.crn)
        errors = (relative_errors(x, printed.crn) for x in (fitted, printed.bocf))
        rows += [
            [f"{printed.panel} CRN", *_beside(case.crn_features, printed.crn), ""],
            [f"{printed.panel} BOCF", *_beside(fitted, printed.bocf), ""],
            [f"{printed.panel} error %", *_beside(*errors), f"{deviation:.1f}/{printed.delta_a}"],
        ]
    chained = [(case.chained.features, case.printed.bocf) for case in found.cases]
    most = quadratic().covered[1]
    beyond = [case.printed.panel for case in found.cases if case.printed.crn["APA"] > most]
    return [
        Heading("The nine cases"),
        "Each entry is ours/the paper's, in ms or mV. Both errors are from the printed CRN row.",
        Table(["Case", *FEATURES, "Delta A"], rows),
        "Like the paper's, these BOCF models are converted from the printed CRN rows. Converted "
        f"from our CRN beats, they are within {largest_gap(chained, DURATIONS):.2f} ms and "
        f"{largest_gap(chained, ['APA']):.2f} mV of the table. Cases {listed(beyond)} extrapolate "
        f"the quadratic, whose data end at {most:.1f} mV. Delta A, in percent, is not reproduced "
        "exactly. The paper does not say how it aligns the beats; ours meet in mid-upstroke.",
    ]


def _beside(ours: Mapping[str, float], paper: Mapping[str, float]) -> list[str]:
    return [f"{fixed(ours[name])}/{fixed(paper[name])}" for name in FEATURES]


def _refined(found: Reproduction) -> list[Block]:
    def percentages(errors: Mapping[str, float]) -> list[str]:
        return [fixed(errors[name], 2) for name in FEATURES]

    rows = [
        [
            case.printed.panel,
            *percentages(relative_errors(case.refined.features, case.printed.crn)),
            fixed(delta_a(beat_of(case.refined), case.crn)),
            *(number(case.refined.params[name].value, 3) for name in GRID),
        ]
        for case in found.cases
    ]
    ours = worst_errors((case.refined.features, case.printed.crn) for case in found.cases)
    theirs = worst_errors((case.printed.bocf, case.printed.crn) for case in found.cases)
    blank = [""] * (1 + len(GRID))
    rows += [["Worst", *percentages(ours), *blank], ["Paper's", *percentages(theirs), *blank]]
    return [
        Heading("The refined fits"),
        "The same three time scales (ms), fitted on the simulation, and the errors in percent.",
        Table(["Case", *FEATURES, "Delta A", *GRID], rows),
    ]


def _uniqueness(found: Reproduction) -> list[Block]:
    rows = [
        [
            case.printed.panel,
            fixed(100 * answer.convex_share),
            "yes" if answer.convex_at_fit else "no",
            str(answer.minima_inside),
            str(answer.minima_outside),
        ]
        for case, answer in zip(found.cases, found.uniqueness, strict=True)
    ]
    shares = [answer.convex_share for answer in found.uniqueness]
    hessian = (
        "It is, in every case."
        if min(shares) == 1
        else f"It is not: that holds on only {min(shares):.0%} to {max(shares):.0%} of the grid."
    )
    unique = sum(answer.minima_inside == 1 for answer in found.uniqueness)
    return [
        Heading("Is the minimum unique?"),
        "The paper says that the Hessian of its sum of squares is positive definite over the range "
        f"of tau_si and tau_so1, and infers a unique minimum. {hessian} Levenberg-Marquardt from "
        f"{STARTS_PER_SIDE**2} starts finds exactly one minimum inside the range in {unique} of "
        f"{len(rows)} cases. Any outside it are artifacts of the cubics.",
        Table(["Case", "Definite (% of grid)", "At the fit", "Minima inside", "Outside"], rows),
    ]


def _reduced(found: Reproduction) -> list[Block]:
    reduced, full = reduced_features(found)
    errors = relative_errors(reduced, full)
    features = [
        [f"{name} ({unit(name)})", *(fixed(x[name], 2) for x in (reduced, full, errors))]
        for name in FEATURES
    ]
    gaps = {name: found.reduced_error(name) for name in VARIABLES}
    variables = [
        [name, fixed(np.sqrt(np.mean(gap**2)), 4), fixed(np.abs(gap).max(), 4)]
        for name, gap in gaps.items()
    ]
    return [
        Heading("The reduced model"),
        "The appendix's solution for the reference beat, against Myokit's for the full model.",
        Table(["Feature", "Reduced", "Full", "Error (%)"], features),
        Table(["Variable", "RMS error", "Worst error"], variables),
    ]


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
