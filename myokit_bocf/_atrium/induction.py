"""What `Atrium.induce` found, and its report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import InputError, whole
from .._features import Array
from .._files import PathLike, as_path, write_whole
from .._meshes.mesh import mended
from .._meshes.write import write_vtp
from .._models.changes import factors_in_words
from .._monodomain import stimulation
from .._monodomain.reentry import described, remapped
from .._monodomain.stimulation import PREMATURE, Provoked
from .._reporting.document import Block, Bullets, Heading, Picture, Reported, Table, Verdict
from .._reporting.text import csv_text, fixed, listed
from .._tissue.site_fits import describe_recovery
from . import movie, page, report
from .draws import origin_of_cells
from .findings import AtriumFindings
from .maps import place
from .viewer import WallMap
from .wall import Wall

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = ("report.html", "sites.csv", "maps.png", "maps.vtp", "movie.gif")

_MOSTLY = 0.9  # of the wall, which a site's steady beat should reach
# benchmarks/reentry.py halves the mesh. Past these ms, its verdicts and cycle lengths change.
_NARROW_WINDOW, _COARSE_DELAY = 10.0, 1.25
_MOST_ROWS = 12  # of the table in the answer
_RESEARCH = "This is a research tool. It does not plan treatment."


class Key(NamedTuple):
    """Names a run. Draw 0 is the fitted atrium, and condition 1 the treated one."""

    draw: int
    condition: int
    site: int


class Condition(NamedTuple):
    wall: Wall
    scale: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class InductionPlan:
    """What was asked for."""

    atrium: AtriumFindings
    conditions: Sequence[Condition]
    sites: Array
    protocol: str
    duration: float
    draws: int
    seed: int

    def treatment(self, condition: int) -> str:
        """Return "with g_Na x 0.7 and the lesion", "untreated", or nothing if there is no other."""
        wall, scale = self.conditions[condition]
        parts = factors_in_words(scale) + ["the lesion"] * (wall is not self.conditions[0].wall)
        if scale and not parts:
            return "with no constant changed"
        return f"with {listed(parts)}" if parts else "untreated" * (len(self.conditions) > 1)

    def label(self, key: Key) -> str:
        details = [self.treatment(key.condition), f"draw {key.draw}" * bool(key.draw)]
        site = f"Site {key.site + 1} at {place(self.sites[key.site])}"
        return f"{site} ({', '.join(filter(None, details))})" if any(details) else site


class Induction(Reported):
    """What `Atrium.induce` returns. Each list or array has an entry for each pacing site.

    With a drug or a lesion it describes the treated atrium, and `before` the untreated one.

    Attributes
    ----------
    mesh, sites
        The atrium's mesh, and the x, y and z of each site in mm.
    sustained
        Whether a reentry started, and lasted for the whole duration.
    reentries
        A `Reentry` with the measures and maps of the longest that the site started. Its maps have
        a value for each of ``mesh.points``.
    stimuli
        The times of the pulses that started it, in ms.
    window
        The vulnerable window: the shortest and the longest interval before the last premature
        beat, or between a burst's pulses, that started a reentry. In ms, and NaN if none did.
    refractory_period
        That of the first premature beat, in ms.
    share
        The share of the draws in which the site sustains a reentry. NaN without draws.
    basis
        Whether ``"refractoriness"`` and ``"restitution"`` were fitted, or else where they are from.
    before
        The same test without the drug and the lesion, or None if there was neither.
    """

    def __init__(
        self, plan: InductionPlan, runs: Mapping[Key, Provoked | str], condition: int = -1
    ) -> None:
        self._plan, self._runs = plan, runs
        self._index = index = condition % len(plan.conditions)
        self._wall, sites = plan.conditions[index].wall, range(len(plan.sites))
        self._found = [x for site in sites if isinstance(x := runs[Key(0, index, site)], Provoked)]
        self.mesh, self.sites = plan.atrium.mesh, plan.sites.copy()
        self.sustained = [found.reentry.sustained for found in self._found]
        self.reentries = [remapped(found.reentry, self._wall.on_mesh) for found in self._found]
        self.stimuli = [found.stimuli.tolist() for found in self._found]
        self.window = np.array([found.window for found in self._found])
        self.refractory_period = np.array([found.refractory_period for found in self._found])
        self.basis = plan.atrium._recovery
        self.before = Induction(plan, runs, 0) if index else None

        # A draw counts only if all its runs do, so that before and after are of the same atria.
        self._unusable = {key.draw: x for key, x in sorted(runs.items()) if isinstance(x, str)}
        drawn = [
            x.reentry.sustained
            for key, x in sorted(runs.items())
            if key.draw not in (0, *self._unusable) and key.condition == index
            if isinstance(x, Provoked)
        ]
        self._drawn = np.reshape(drawn, (-1, len(sites)))
        self.share = self._drawn.mean(axis=0) if drawn else np.full(len(sites), np.nan)

    @property
    def notes(self) -> list[str]:
        """Sentences on anything that needs care."""
        atrium, protocol = self._plan.atrium, self._plan.protocol
        notes = [page.MISSED_FIT] * bool(report.misses(atrium))
        runs = {x._name(i): x._found[i] for i in range(len(self.sites)) for x in self._both}
        notes += [
            f"From site {name}, a beat reaches only {math.floor(100 * run.reached)} % of the wall."
            for name, run in runs.items()
            if run.reached < _MOSTLY
        ]
        for reason, count in Counter(self._unusable.values()).items():
            notes.append(f"{count} of the draws could not be used. {reason}")
        doubts = {name: doubt for name, run in runs.items() if (doubt := _doubt(run, protocol))}
        for doubt in dict.fromkeys(doubts.values()):
            names = listed([name for name in doubts if doubts[name] == doubt])
            notes.append(f"The verdict may change on a finer mesh at site {names}: {doubt}.")
        if is_coarse := any(x.reentry.started and x.delay > _COARSE_DELAY for x in runs.values()):
            notes.append(
                "The waves are so slow that a finer mesh may change a cycle length by 3 to 9 %."
            )
        if doubts or is_coarse:
            half = self._wall.spacing / 2
            notes.append(
                f"To check, fit the atrium with a spacing of {half:.1g} mm, and test again."
            )
        return notes

    def plot(self, site: int | None = None) -> Figure:
        """Draw the maps of a site, counted from 1. By default it is that of the longest reentry."""
        return movie.picture(mended(self.mesh), self._panels(site), pyplot=True)

    def save(self, path: PathLike, site: int | None = None) -> Path:
        """Write a page (.html), a picture, a movie (.gif), a table (.csv) or all maps (.vtp).

        The first three show one `site`, as `plot` does.
        """
        path = as_path(path)
        match path.suffix.lower():
            case ".csv":
                return write_whole(path, csv_text(self._csv_rows()))
            case ".vtp":
                fields = {
                    f"{name}_{number}{'_before' * (each is not self)}": getattr(reentry, name)
                    for each in self._both
                    for number, reentry in enumerate(each.reentries, 1)
                    for name in ("dominant_frequency", "singularities")
                }
                return write_vtp(path, self.mesh, fields)
            case ".html" | ".gif" | ".png" | ".svg" | ".pdf":
                return page.save_panels(self, path, "Reentry in an atrium", self._panels(site))
        raise InputError(
            f"Save a test as .html, .png, .svg, .pdf, .gif, .csv or .vtp, not {path.name}."
        )

    def __repr__(self) -> str:
        return f"<Induction. {self._finding()}>"

    @property
    def _both(self) -> list[Induction]:
        return [self.before, self] if self.before else [self]

    @property
    def _treatment(self) -> str:
        return self._plan.treatment(self._index)

    def _panels(self, site: int | None) -> list[WallMap]:
        """Return the movie and the maps of one site, before and after."""
        if site is None:
            site = 1 + self._ranked()[0]
        if whole("The site", site, 1) > len(self.sites):
            raise InputError(f"There is no site {site}: the test has {len(self.sites)}.")
        shown = {x._name(site - 1): (x._wall, x.reentries[site - 1]) for x in self._both}
        return page.reentry_panels(shown, self.sites[site - 1])

    def _finding(self) -> str:
        sustained, count = sum(self.sustained), len(self.sites)
        brief = sum(reentry.started for reentry in self.reentries) - sustained
        text = f"a reentry is sustained from {sustained} of {count} pacing site{'s' * (count > 1)}"
        text = ", ".join(filter(None, [self._treatment, text]))
        text += f", and from {brief} it starts but ends." if brief else "."
        if draws := len(self._drawn):
            text += f" Some site sustains one in {self._drawn.any(axis=1).sum()} of {draws} draws."
        return text[0].upper() + text[1:]

    def _blocks(self) -> list[Block]:
        findings = [each._finding() for each in self._both]
        if not len(self._drawn):
            findings.append("That is for one parameter set, which may mislead without draws.")
        if any(_doubt(run, self._plan.protocol) for x in self._both for run in x._found):
            findings.append("A finer mesh may change it, as the notes say.")
        verdict = " ".join([*findings, describe_recovery(self.basis)])
        sites, most = range(len(self.sites)), _MOST_ROWS // len(self._both)
        details: list[Block] = [Bullets([self._sentence(site) for site in sites])]
        table = [self._table(sites)]
        if len(sites) > most:
            details, table = [*table, *details], [self._table(sorted(self._ranked()[:most]))]
            table.append(f"These are the {most} sites with the longest reentries.")
        return [
            Verdict(f"{verdict} {_RESEARCH}", good=not (any(self.sustained) or self._drawn.any())),
            *table,
            Bullets(self.notes),
            Heading("Sites"),
            *details,
            Heading("Method"),
            self._method(),
        ]

    def _pictures(self) -> list[Picture]:
        return [page.still(self, self._panels(None), f"Maps of site {self._ranked()[0] + 1}.")]

    def _ranked(self) -> list[int]:
        """Return the sites, from that of the longest reentry down. The treated atrium leads."""
        ranks = [[stimulation.rank(x)[:2] for x in each.reentries] for each in self._both[::-1]]
        return sorted(range(len(self.sites)), key=lambda i: [x[i] for x in ranks], reverse=True)

    def _table(self, sites: Sequence[int]) -> Block:
        header = ["Site", "ERP (ms)", "Reentry", "Window (ms)", "Cycle (ms)", "Fronts"]
        header += ["Draws"] * bool(len(self._drawn))
        return Table(header, [each._row(site) for site in sites for each in self._both])

    def _name(self, site: int) -> str:
        return f"{site + 1} {('before', 'after')[self._index] if self._treatment else ''}".strip()

    def _row(self, site: int) -> list[str]:
        reentry, (low, high) = self.reentries[site], self.window[site]
        outcome = f"{reentry.kind}, for {reentry.lasted:.0f} ms" if reentry.started else "none"
        window = " to ".join(dict.fromkeys([fixed(low, 0), fixed(high, 0)]))
        if math.isfinite(low) and self._plan.protocol == PREMATURE:
            window += f" for S{len(self.stimuli[site])}"
        return [
            self._name(site),
            fixed(self.refractory_period[site], 0),
            f"{reentry.kind}, sustained" if reentry.sustained else outcome,
            window,
            fixed(reentry.cycle_length, 0),
            str(reentry.wavefronts or "-"),
            *[f"{self._drawn[:, site].sum()} of {len(self._drawn)}"] * bool(len(self._drawn)),
        ]

    def _sentence(self, site: int) -> str:
        sentences = [f"Site {site + 1} is at {place(self.sites[site])}."]
        for each in self._both:
            if (reentry := each.reentries[site]).started:
                times = [f"{time:g}" for time in each.stimuli[site]]
                pulses = f"pulses at {listed(times)} ms start"
                if self._plan.protocol != PREMATURE and times[1:]:
                    pulses = f"a burst at {np.diff(each.stimuli[site])[-1]:g} ms starts"
                text = ", ".join(filter(None, [each._treatment, f"{pulses} {described(reentry)}."]))
                sentences.append(text[0].upper() + text[1:])
        return " ".join(sentences)

    def _method(self) -> str:
        asked, step = self._plan, stimulation.STEP
        pacing = f"bursts of {stimulation.BURST_PULSES} pulses"
        if asked.protocol == PREMATURE:
            pacing = f"up to {stimulation.MOST_PREMATURE} premature beats"
        return (
            f"After pacing at {asked.atrium.cycle_length:g} ms, each site got {pacing}, in steps "
            f"of {step:g} ms, on a mesh of {self._wall.spacing:.2f} mm. A reentry is sustained if "
            f"it lasts {asked.duration:g} ms. {origin_of_cells(asked.atrium) * bool(asked.draws)}"
        ).strip()

    def _csv_rows(self) -> Iterator[list[object]]:
        measures = ["started", "sustained", "lasted", "kind", "cycle_length", "wavefronts"]
        yield [
            *("site", "x", "y", "z", "condition", "refractory_period", *measures),
            *("window_low", "window_high", "stimuli", "draws", "share"),
            *(f"{name}_basis" for name in self.basis),
        ]
        for site, position in enumerate(self.sites):
            for each in self._both:
                yield [
                    *(site + 1, *position, each._treatment, each.refractory_period[site]),
                    *(getattr(each.reentries[site], name) for name in measures),
                    *(*each.window[site], " ".join(f"{time:g}" for time in each.stimuli[site])),
                    *(len(each._drawn), each.share[site], *self.basis.values()),
                ]


def _doubt(found: Provoked, protocol: str) -> str:
    """Return why a small error in the refractory period or the velocity could turn a verdict."""
    if found.reentry.sustained:
        return "the window is narrow" * bool(np.ptp(found.window) < _NARROW_WINDOW)
    if found.reentry.started:
        return "a reentry starts, and might last"
    if protocol != PREMATURE:
        return "a burst may start a reentry in just the step that loses capture"
    return "a wave goes round a block, and nearly reenters" * found.near_miss
