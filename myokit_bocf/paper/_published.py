"""The numbers that the paper prints. They are shown beside ours, and no polynomial uses them."""

from dataclasses import dataclass

from ._setup import DURATIONS, FEATURES


@dataclass(frozen=True)
class Printed:
    """A coefficient and its error, as text, since the number of digits tells the rounding."""

    value: str
    error: str

    def admits(self, ours: float) -> bool:
        rounding = 0.5 * 10.0 ** -len(self.value.partition(".")[2])
        return abs(ours - float(self.value)) <= float(self.error) + rounding


@dataclass(frozen=True)
class PrintedCase:
    """A panel of figure 5: the factors on the CRN conductances, and its rows of the table."""

    panel: str
    calcium: float
    sodium: float
    crn: dict[str, float]
    bocf: dict[str, float]
    delta_a: float  # in percent


R2 = {"APA": 0.9996, "APD90": 0.9956, "APD50": 0.9938, "APD40": 0.9926, "APD20": 0.9866}

# c0, c1 and c2, with the factors of 1e-4 and 1e-2 that the table leaves out.
QUADRATIC = (Printed("0.000235", "0.000006"), Printed("-0.038", "0.001"), Printed("1.52", "0.05"))

# mk, then the value and the error for each duration. c_mk multiplies tau_so1^m tau_si^k.
_CUBICS = """
00  98         10        85        10        84        10        82        10
10  5.4        0.3       5.0       0.3       4.7       0.4       3.8       0.3
01  -33        1         -33       1         -33       1         -32       1
20  0.0001     0.004     -0.0010   0.004     0.0001    0.004     0.003     0.004
11  -0.40      0.01      -0.41     0.01      -0.41     0.01      -0.43     0.01
02  2.47       0.06      2.56      0.06      2.61      0.07      2.85      0.06
30  -0.0000721 0.00002   -0.00005  0.00002   -0.00004  0.00002   -0.00002  0.00002
21  0.0012591  0.00007   0.00096   0.00007   0.00079   0.00007   0.00018   0.00007
12  0.0027     0.0003    0.0045    0.0003    0.0057    0.0003    0.0103    0.0003
03  -0.045     0.001     -0.050    0.001     -0.053    0.001     -0.069    0.001
"""

# The panel, the factors on gCaL and gNa, the features of CRN and of BOCF, and Delta A.
_CASES = """
a  0.7  0.7  107.7  66.36  53.07  21.77  98.43   102.9   61.44  48.09  19.26  98.15  4.5
b  0.7  1    106.8  66.02  53.19  23.21  107.14  101.1   60.75  47.73  19.1   107    6
c  0.7  1.3  105.9  65.59  53.08  24.04  114.1   100.25  60.71  48.02  19.99  112.9  7.3
d  1    0.7  115.7  72.57  59.03  26.03  98.44   110.5   68.02  53.85  21.59  98.18  4.6
e  1    1    114.3  71.75  58.67  27.18  107.1   108.3   66.94  53.17  21.4   107    5.9
f  1    1.3  113.2  71.08  58.3   27.84  113.9   107.3   66.64  53.21  22.24  112.9  7.1
g  1.3  0.7  124.5  81     67.44  31.92  98.24   119.6   76.76  62.02  25.66  98     4.9
h  1.3  1    122.6  79.69  66.56  32.82  106.9   117     75.25  60.92  25.42  106.9  6.2
i  1.3  1.3  121.2  78.68  65.86  33.3   113.7   115.6   74.59  60.63  26.63  112.8  7.5
"""


def _rows(table: str) -> list[list[str]]:
    return [line.split() for line in table.strip().splitlines()]


def _case(panel: str, *cells: str) -> PrintedCase:
    calcium, sodium, *features, delta_a = map(float, cells)
    crn, bocf = (dict(zip(FEATURES, row, strict=True)) for row in (features[:5], features[5:]))
    return PrintedCase(panel, calcium, sodium, crn, bocf, delta_a)


CUBICS = {
    name: {
        (int(mk[0]), int(mk[1])): Printed(*cells[2 * i : 2 * i + 2])
        for mk, *cells in _rows(_CUBICS)
    }
    for i, name in enumerate(DURATIONS)
}
CASES = tuple(_case(*row) for row in _rows(_CASES))
