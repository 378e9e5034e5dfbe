"""A study with random values, which writes itself in a random mix of layouts."""

import csv
import itertools
import random
import statistics

import openpyxl

RANGES = {"RMP": (-85, -70), "APA": (90, 115), "APD50": (90, 140), "APD90": (180, 330)}
NAMES = {
    "RMP": ["RMP", "Vrest", "Resting potential", "rmp"],
    "APA": ["APA", "AP amplitude", "apa"],
    "APD50": ["APD50", "APD 50", "apd_50", "APD\u2085\u2080"],
    "APD90": ["APD90", "APD-90", "APD(90)", "AP duration 90%"],
}
CONDITIONS = [
    ("Baseline", "Drug"),
    ("ctrl", "dofetilide"),
    ("pre", "post"),
    ("Control", "E-4031 1 \u00b5M"),
]
RATES = [
    lambda ms: f"{1000 / ms:g} Hz",
    lambda ms: f"{1000 / ms:g}Hz",
    lambda ms: f"BCL {ms}",
    lambda ms: f"CL={ms} ms",
    lambda ms: f"{60_000 // ms} bpm",
]
PLACES = ["column", "heading", "row above", "row below", "title", "section"]


class Study:
    """Random values for each cell, condition, rate and feature, and a way to write them."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.cells = [f"c{n}" for n in range(1, rng.randint(2, 4) + 1)]
        self.features = [*rng.sample(list(RANGES)[:3], rng.randint(1, 3)), "APD90"]
        rng.shuffle(self.features)
        self.levels = {
            "condition": rng.choice([[""], rng.choice(CONDITIONS)]),
            "rate": rng.sample([2000, 1000, 500, 400], rng.randint(1, 3)),
        }
        self.values = {
            key: {name: round(rng.uniform(*RANGES[name]), 1) for name in self.features}
            for key in itertools.product(self.cells, *self.levels.values())
        }
        self.places = {factor: rng.choice(PLACES) for factor in self.levels}
        self.names = {name: rng.choice(NAMES[name]) for name in self.features}
        self.rate_text = rng.choice(RATES)
        self.unit_place = rng.choice(["nowhere", "heading", "row", "cell"])
        self.in_seconds = self.unit_place != "nowhere" and rng.random() < 0.3
        self.spread = rng.choice(["", "", "cell", "cell and n", "column"])
        self.sideways = rng.random() < 0.25 and not self.factors("title", "section")
        self.decimal = rng.choice(".,")
        self.has_means, self.has_ratio = rng.random() < 0.3, rng.random() < 0.3

    def factors(self, *places):
        return [f for f, place in self.places.items() if place in places and self.levels[f][0]]

    def settings(self, *places):
        factors = self.factors(*places)
        products = itertools.product(*(self.levels[factor] for factor in factors))
        return [dict(zip(factors, levels, strict=True)) for levels in products]

    def words(self, setting, *places):
        levels = (setting[factor] for factor in self.factors(*places))
        return " ".join(x if isinstance(x, str) else self.rate_text(x) for x in levels)

    def unit(self, feature):
        if feature.startswith("APD"):
            return "s" if self.in_seconds else "ms"
        return "mV"

    def number(self, value, feature):
        scaled = value / 1000 if self.unit(feature) == "s" else value
        return f"{scaled:.6g}".replace(".", self.decimal)

    def columns(self):
        """Return (setting, feature, is a deviation) for each column of numbers."""
        settings = self.settings("heading", "row above", "row below")
        pairs = [(setting, name) for setting in settings for name in self.features]
        if self.factors("row below"):
            pairs.sort(key=lambda pair: self.features.index(pair[1]))
        kinds = [False, True] if self.spread == "column" else [False]
        return [(*pair, is_deviation) for pair in pairs for is_deviation in kinds]

    def header(self):
        labels = ["Cell", *({"rate": "BCL"}.get(f, f) for f in self.factors("column"))]
        above, main, below, units = ([""] * len(labels) for _ in range(4))
        main[:] = labels
        for setting, feature, is_deviation in self.columns():
            parts = [self.names[feature], self.words(setting, "heading")]
            parts += [f"({self.unit(feature)})"] if self.unit_place == "heading" else []
            main.append(" ".join(filter(None, [*parts, "SD" if is_deviation else ""])))
            above.append(self.words(setting, "row above"))
            below.append(self.words(setting, "row below"))
            units.append(self.unit(feature) if self.unit_place == "row" else "")
        if self.has_ratio:
            main.append("APD90 (% of control)")
        self.spans = [row for row in (above, main if any(below) else []) if any(row)]
        return [row for row in (above, main, below, units) if any(row)]

    def cell(self, value, feature, is_deviation):
        unit = f" {self.unit(feature)}" if self.unit_place == "cell" else ""
        deviation = self.number(3.5, feature)
        if is_deviation:
            return deviation + unit
        spread = f" \u00b1 {deviation}" if self.spread.startswith("cell") else ""
        count = " (n=7)" if self.spread == "cell and n" else ""
        return f"{self.number(value, feature)}{spread}{unit}{count}"

    def body(self, outer):
        rows = []
        for inner in self.settings("column"):
            labels = [str(level) for level in inner.values()]
            numbers = []
            for name in self.cells:
                keys = [{"condition": "", **outer, **inner, **own} for own, _, _ in self.columns()]
                numbers.append(
                    [
                        self.values[name, key["condition"], key["rate"]][feature]
                        for key, (_, feature, _) in zip(keys, self.columns(), strict=True)
                    ]
                )
            names = [*self.cells]
            if self.has_means:
                numbers.append([round(statistics.mean(x), 1) for x in zip(*numbers, strict=True)])
                names.append("Mean")
            for name, row in zip(names, numbers, strict=True):
                cells = [self.cell(x, *c[1:]) for x, c in zip(row, self.columns(), strict=True)]
                rows.append([name, *labels, *cells, *(["121"] if self.has_ratio else [])])
        return rows

    def rows(self):
        rows = [["Atrial trabeculae"], []] if self.rng.random() < 0.3 else []
        header = self.header()
        if self.rng.random() < 0.5 and not self.has_ratio:  # as merged cells are saved
            for row in self.spans:
                row[1:] = ["" if a == b else b for a, b in itertools.pairwise(row)]
        if self.sideways:
            turned = itertools.zip_longest(*header, *self.body({}), fillvalue="")
            return [*rows, *map(list, turned)]
        for block in self.settings("title"):
            rows += [[self.words(block, "title")]] if block else []
            rows += header
            for section in self.settings("section"):
                rows += [[self.words(section, "section")]] if section else []
                rows += self.body(block | section)
            rows.append([])
        return rows

    def write(self, folder):
        rows = self.rows()
        if self.rng.random() < 0.1:
            book, path = openpyxl.Workbook(), folder / "study.xlsx"
            for row in rows:
                book.active.append([cell or None for cell in row])
            book.save(path)
            return path
        path, width = folder / "study.csv", max(map(len, rows))
        with path.open("w", newline="", encoding=self.rng.choice(["utf-8", "utf-16"])) as file:
            writer = csv.writer(file, delimiter=self.rng.choice(",;\t"))
            writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
        return path
