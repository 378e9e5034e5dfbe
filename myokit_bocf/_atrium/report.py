"""The verdict on a fitted atrium, and its report."""

import math
from collections.abc import Iterator

import numpy as np

from .._features import VELOCITY, decimals, unit
from .._meshes.mesh import mended
from .._meshes.surface import areas
from .._monodomain import LONGEST_DELAY
from .._reporting.document import Block, Bullets, Heading, Table, Verdict
from .._reporting.text import fixed, listed
from .._tissue.site_fits import describe_recovery
from .activation import MOST_ERROR, FittedMap
from .findings import AtriumFindings
from .maps import place
from .run import span
from .search import USUAL_RATIO
from .substrate import BLOCK

_MOST_UNEXPLAINED = 0.5  # the error over the SD of the map's times
_MOST_WRONG = 0.2  # of a map's points
_MOST_UNREACHED = 0.02  # of them; a few may lie at the edge of the mask

_COARSE = 1.35  # times the spacing that is advised, from which a plane wave is 3 % off
_SAME_AREA = 0.05  # within this share, remeshing keeps distances to 2.5 %
_INFORMED = 0.5  # above this, the velocity is more the data's than the prior's
_MOST_LISTED = 30  # wrong points

_ON_BLOCK = "If there is a line of block, give it as a mask."


def misses(atrium: AtriumFindings) -> list[str]:
    """Return a sentence for each way in which the simulation fails the data."""
    found = [sentence for each in atrium.maps for sentence in _map_misses(each)]
    if _is_fitted(atrium) and (block := atrium._substrate.block) is not None:
        found.append(
            f"No focus explains the times without tissue slower than {BLOCK} m/s near "
            f"{place(block)}. That is block or a reentry, and no velocity to rely on. {_ON_BLOCK}"
        )
    if not atrium.maps and np.isfinite(atrium.activation).sum() < _conducting(atrium) / 10:
        found.append("The wave does not spread over the atrium.")
    off = [f"{listed(site.missed)} at {site.name!r}" for site in atrium.sites if site.missed]
    return [*found, f"The simulation misses {'; '.join(off)}."] if off else found


def _map_misses(fitted: FittedMap) -> Iterator[str]:
    name, trusted = f"the map {fitted.name!r}", ~fitted.wrong
    if fitted.reentry is not None:
        yield (
            f"No focus explains {name}: early meets late near {place(fitted.reentry)}, as in a "
            f"reentry. It was not used for the velocity. {_ON_BLOCK}"
        )
        return
    deviation = float(np.std(fitted.measured[trusted]))
    limit = min(MOST_ERROR, _MOST_UNEXPLAINED * deviation)
    if not fitted.error <= limit:
        yield (
            f"No focus explains {name} to within {limit:.1f} ms: the simulation is "
            f"{fixed(fitted.error)} ms off (RMS). It may be noisy, mix rhythms, or show a reentry. "
            f"{_ON_BLOCK}"
        )
    elif fitted.cross_validated > deviation:
        yield f"In patches that were left out, the fit predicts {name} worse than its mean does."
    if fitted.wrong.mean() > _MOST_WRONG:
        yield f"{100 * fitted.wrong.mean():.0f} % of the points of {name} seem wrong."
    if (unreached := np.isnan(fitted.simulated)).mean() > _MOST_UNREACHED:
        yield f"The simulated wave does not reach {unreached.sum()} points of {name}."


def verdict(atrium: AtriumFindings) -> Verdict:
    if missed := misses(atrium):
        return Verdict(f"Missed. {' '.join(missed)}", good=False)
    matched = [f"{each.name!r} to {each.error:.1f} ms RMS" for each in atrium.maps]
    if atrium.sites:
        matched.append("every site")
    if not matched:
        return Verdict("The atrium conducts. There was no map or site to fit.", good=True)
    return Verdict(f"The simulation matches {listed(matched)}.", good=True)


def blocks(atrium: AtriumFindings) -> list[Block]:
    summary = [_conduction(atrium), *map(_prediction, atrium.maps), _cells(atrium)]
    found: list[Block] = [verdict(atrium), " ".join(filter(None, summary))]
    found.append(Bullets([*atrium.notes, *_doubts_on_mesh(atrium)]))
    if atrium.maps:
        found += [Heading("Maps"), *_maps(atrium)]
    if atrium.sites:
        found += [Heading("Sites"), *_sites(atrium)]
    wall = atrium._substrate.wall
    method = (
        f"All times are from the monodomain equation on {len(wall.points):,} nodes, "
        f"{wall.spacing:.2f} mm apart, for one beat after pacing at {atrium.cycle_length:g} ms."
    )
    return [*found, Heading("Method"), method]


def _prediction(fitted: FittedMap) -> str:
    sentences = []
    if math.isfinite(fitted.cross_validated):
        error = f"{fitted.cross_validated:.1f} ms RMS"
        sentences.append(f"Where {fitted.name!r} has no points, expect an error of {error}.")
    if wrong := fitted.wrong.sum():
        points = f"{wrong} of the {len(fitted.wrong)} points of {fitted.name!r}"
        sentences.append(f"The fit left out {points} as wrong.")
    return " ".join(sentences)


def _doubts_on_mesh(atrium: AtriumFindings) -> Iterator[str]:
    wall = atrium._substrate.wall
    slowest = np.percentile(atrium._substrate.velocity, 5) / atrium.anisotropy
    if wall.spacing > _COARSE * LONGEST_DELAY * slowest:
        yield (
            f"A spacing of {wall.spacing:.2f} mm is coarse for {slowest:.2f} m/s, so waves there "
            f"may be over 3 % off. A spacing of {LONGEST_DELAY * slowest:.2f} mm would do."
        )
    change = areas(wall.even).sum() / areas(mended(atrium.mesh)).sum() - 1
    if abs(change) > _SAME_AREA:
        percent = f"{100 * change:+.0f} %"
        yield f"Remeshing rounds corners and steps, which changed the area by {percent}."


def _is_fitted(atrium: AtriumFindings) -> bool:
    return any(each.reentry is None for each in atrium.maps)


def _conducting(atrium: AtriumFindings) -> int:
    return int(np.isfinite(atrium.velocity).sum())


def _conduction(atrium: AtriumFindings) -> str:
    has_fibers = atrium.mesh.fibers is not None
    along = " along the fibers" if has_fibers else ""
    sentences = [f"The velocity{along} is {span(atrium.velocity, 'm/s', 2)}."]
    if _is_fitted(atrium):
        sentences += [f"Its median is {np.nanmedian(atrium.velocity):.2f}.", _informed(atrium)]
    else:
        has_cv = any(VELOCITY in site.measured for site in atrium.sites)
        sentences.append(f"It comes from {'the sites' if has_cv else 'the model'}, not from a map.")
    if has_fibers:
        sentences.append(
            f"Waves run {atrium.anisotropy:.2f} times as fast along the fibers as across them. "
            f"Unless you give this ratio, it has a prior of about {USUAL_RATIO:g}."
        )
    if not atrium.maps:
        origin = place(atrium._substrate.wall.points[atrium._sources[0]])
        sentences.append(f"With no map, the beat starts from {origin}, at one end of the atrium.")
    wall = atrium._substrate.wall
    if len(set(wall.piece[atrium._sources])) > 1:
        sentences.append("Pieces of the wall that are not joined each got a source of their own.")
    if unreached := _conducting(atrium) - np.isfinite(atrium.activation).sum():
        sentences.append(f"The beat does not reach {unreached:,} nodes that could conduct.")
    return " ".join(sentences)


def _informed(atrium: AtriumFindings) -> str:
    share = math.floor(100 * np.sum(atrium.informed > _INFORMED) / _conducting(atrium))
    if share == 100:
        return "Everywhere it is more the data's than the prior's."
    least = place(atrium.mesh.points[np.nanargmin(atrium.informed)])
    return (
        f"It is mostly the data's at {share} % of the nodes, and mostly the prior's at the others, "
        f"above all near {least}."
    )


def _maps(atrium: AtriumFindings) -> Iterator[Block]:
    yield Table(
        ["Map", "Points", "Wrong", "Error (ms RMS)", "Cross-validated"],
        [
            [
                m.name,
                str(len(m.wrong)),
                str(m.wrong.sum()),
                *map(fixed, (m.error, m.cross_validated)),
            ]
            for m in atrium.maps
        ],
    )
    yield (
        "The cross-validated error is that in whole patches that were left out of the fit, so it "
        "is the one to expect where nothing was measured. Both errors include the map's own noise."
    )
    yield Table(
        ["Map", "Source (mm)", "Stimulated at (ms)"],
        [
            [m.name, place(source), fixed(onset)]
            for m in atrium.maps
            for source, onset in zip(m.sources, m.onsets, strict=True)
        ],
    )
    wrong = [(m, i) for m in atrium.maps for i in np.flatnonzero(m.wrong)]
    wrong.sort(key=lambda pair: -abs((pair[0].simulated - pair[0].measured)[pair[1]]))
    if wrong:
        more = f" The worst {_MOST_LISTED} are listed." if wrong[_MOST_LISTED:] else ""
        yield (
            "These points are outliers, at odds with both their neighbors and the fit. They were "
            f"left out as wrong.{more}"
        )
        yield Table(
            ["Map", "Point (mm)", "Measured (ms)", "Simulated"],
            [
                [m.name, place(m.points[i]), fixed(m.measured[i]), fixed(m.simulated[i])]
                for m, i in wrong[:_MOST_LISTED]
            ],
        )


def _cells(atrium: AtriumFindings) -> str:
    origin = "blended between the sites" if atrium._cell_sites else "the model's everywhere"
    recovery = describe_recovery(atrium._recovery)
    return f"The cells are {origin}, and APD90 is {span(atrium.apd90, 'ms')}. {recovery}"


def _sites(atrium: AtriumFindings) -> Iterator[Block]:
    rows = [
        [
            site.name,
            f"{name} ({unit(name)})",
            *(
                fixed(x[name], decimals(name))
                for x in (site.measured, site.simulated, site.tolerance)
            ),
            "missed" if name in site.missed else "",
        ]
        for site in atrium.sites
        for name in site.measured
    ]
    if rows:
        yield Table(["Site", "Feature", "Measured", "Simulated", "Tolerance", ""], rows)
        yield (
            "APD90 is that of the atrium's beat, and ERP that of pacing the atrium at the site. CV "
            "is the velocity there. Any other feature is that of the site's cell, before coupling."
        )
