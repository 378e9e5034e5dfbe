"""Differences between sets of patients, as the sentence, table and figure that lead a report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._reporting.document import Block, Picture, Table
from .._reporting.figures import BLACK, PALETTE, literal, new_panels, style
from .._reporting.text import fixed, listed
from .groups import short
from .means import LEVEL, Estimate, Sample, mean
from .predictions import LABELS, LEAST_DIFFERENCES
from .samples import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Differences = Mapping[str, Mapping[str, Estimate]]  # by set, and then by label

_MOST_PANELS = 20
_INCHES_PER_LETTER = 0.06  # of the height that a slanted name takes


def in_words(opening: str, differences: Mapping[str, Estimate]) -> str:
    """Say which quantities are clearly different, and keep the predicted ones apart."""

    def directions(labels: Sequence[str]) -> str:
        found = defaultdict(list)
        for label in labels:
            name, _, unit = label.removeprefix("predicted ").removesuffix(")").rpartition(" (")
            words = ("shorter", "longer") if unit in ("ms", "mm") else ("lower", "higher")
            if _is_clear(label, differences[label]):
                found[words[differences[label].value > 0]].append(name)
        *others, last = [f"a {word} {listed(names)}" for word, names in found.items()] or [""]
        return f"{', '.join(others)}, and {last}" if others else last

    if not any(x.has_interval for x in differences.values()):
        return f"{opening} has too few patients to tell a difference from chance."
    predicted = [label for label in differences if label in LABELS.values()]
    measured = directions([label for label in differences if label not in predicted])
    text = f"{opening} has {measured or 'no clear difference in what was measured'}."
    if predicted:
        text += f" The models predict {directions(predicted) or 'no clear difference'}."
    return text


def summary(samples: Samples, differences: Differences, means: Sequence[str] = ()) -> list[Block]:
    """Return a row for each quantity: the `means` of these sets, and each set's difference."""
    has_room = len(differences) == 1  # for the interval; otherwise a star stands for it

    def cells(label: str, found: Estimate | None, places: int) -> list[str]:
        value, interval = found.cells(places) if found else ("-", "-")
        star = "*" if found and _is_clear(label, found) else " "
        return [value, interval] if has_room else [value + star]

    rows = []
    for label, of_set in samples.items():
        places = decimals_of(of_set)
        centers = [fixed(mean(of_set[x]).value, places) if x in of_set else "-" for x in means]
        others = (x for own in differences.values() for x in cells(label, own.get(label), places))
        rows.append([label, *centers, *others])
    if has_room:
        return [Table(["Mean", *map(short, means), "Difference", f"{LEVEL} interval"], rows)]
    header = ["Mean", *map(short, means), *(f"{short(x)}, difference" for x in differences)]
    return [Table(header, rows), f"A star marks a difference whose {LEVEL} interval excludes zero."]


def _is_clear(label: str, found: Estimate) -> bool:
    """Tell whether the interval excludes zero. Without an interval, it does not."""
    return abs(found.value) > found.margin and abs(found.value) >= LEAST_DIFFERENCES.get(label, 0)


def decimals_of(of_set: Mapping[str, Sample]) -> int:
    """Return how many decimals suit a quantity: 1 for mV and ms, 3 for m/s."""
    return 3 if all(abs(x) < 3 for sample in of_set.values() for x in sample.values()) else 1


def has_predicted(samples: Samples) -> bool:
    return not samples.keys().isdisjoint(LABELS.values())


def picture(samples: Samples, names: Sequence[str], *, changes: bool = False) -> Picture:
    """Return a panel for each quantity, in which the sets `names` stand side by side."""
    shown = dict(list(samples.items())[:_MOST_PANELS])
    what = "changes" if changes else "groups"
    caption = f"The {what}, with a dot for each patient, and the mean with its {LEVEL} interval."
    if has_predicted(shown):
        caption += " The shaded panels are predictions."
    if len(shown) < len(samples):
        caption += f" These are the first {len(shown)} of {len(samples)} quantities."
    return Picture(lambda: _draw(shown, names, changes), caption)


def _draw(shown: Samples, names: Sequence[str], changes: bool) -> "Figure":
    across = min(3 if len(names) > 3 else 5 if len(shown) > 12 else 4, len(shown))
    lengths = [len(short(name)) for name in names]
    slanted = sum(lengths) > 12
    width = max(8.4 * across / max(across, 3), 3)
    height = 2.5 + (_INCHES_PER_LETTER * max(lengths) if slanted else 0)
    figure, axes = new_panels(len(shown), across, width, height)
    random = np.random.default_rng(0)
    for ax, (label, of_set) in zip(axes, shown.items(), strict=True):
        if changes:
            ax.axhline(0, color=BLACK, linewidth=0.5)
        for place, name in enumerate(names):
            if sample := of_set.get(name):
                values = list(sample.values())
                x = place + random.uniform(-0.25, 0.1, len(values))
                color, center = PALETTE[place % len(PALETTE)], mean(sample)
                ax.scatter(x, values, 10, color, alpha=0.6, linewidths=0, label=name)
                bar = {"fmt": "_", "color": BLACK, "label": f"{name}, mean"}
                ax.errorbar(place + 0.25, center.value, center.margin, **bar)
        ax.set_xlim(-0.6, len(names) - 0.4)
        ax.set_xticks(range(len(names)), [literal(short(name)) for name in names])
        if slanted:
            for text in ax.get_xticklabels():
                text.set(rotation=60, horizontalalignment="right", rotation_mode="anchor")
        if label in LABELS.values():
            ax.set_facecolor("0.94")
        style(ax, "", f"\N{GREEK CAPITAL LETTER DELTA} {label}" if changes else label)
    return figure
