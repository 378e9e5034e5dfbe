"""The words that laboratories put in tables. Spellings are lower case, without punctuation."""

import functools
import re

from .._features import REFRACTORY, VELOCITY, unit

CYCLE_LENGTH, FREQUENCY, PEAK = "cycle length", "frequency", "peak"
RATES = (CYCLE_LENGTH, FREQUENCY)
AXES = ("x", "y")
COUPLING, DIASTOLIC = INTERVALS = ("S2", "DI")  # of a premature beat
CIRCUMSTANCES = (*RATES, *AXES, *INTERVALS)  # these say how and where features were measured
ANY_DURATION = "APD"  # of a level that is not known


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Where a table has two spellings of one quantity, the earlier wins.
SPELLINGS = {
    quantity: spellings.split()
    for quantity, spellings in {
        "RMP": "rmp restingmembranepotential restingpotential vrest vmrest restingvm vrmp erest "
        "resting mdp maximumdiastolicpotential maximaldiastolicpotential maxdiastolicpotential "
        "diastolicpotential rp mp membranepotential",
        "APA": "apa apamplitude actionpotentialamplitude apamp apheight amplitude amp",
        "V20": "v20 plt20",
        "dVdtmax": "dvdtmax maxdvdt dvmdtmax maximumdvdt dvdt dvmdt maximumupstrokevelocity "
        "maximalupstrokevelocity maxupstrokevelocity upstrokevelocity upstroke vmax",
        VELOCITY: "cv conductionvelocity conductionspeed condvelocity condvel",
        REFRACTORY: "erp aerp verp effectiverefractoryperiod atrialeffectiverefractoryperiod "
        "atrialerp refractoryperiod refractoriness",
        PEAK: "peak vpeak appeak peakpotential peakvoltage overshoot vmax",
        CYCLE_LENGTH: "cyclelength cl bcl pcl basiccyclelength pacingcyclelength pacingperiod "
        "pacinginterval pacingcl stimulationinterval stimulusinterval stimulationperiod period "
        "s1cyclelength s1cl s1s1 s1s1interval drivecl drivecyclelength stiminterval zykluslänge",
        FREQUENCY: "pacingfrequency pacingrate stimulationfrequency stimulationrate stimfreq "
        "stimfrequency stimulusfrequency stimrate pacingfreq frequency freq rate pacing hz "
        "stimhz stimulationhz fhz frequenz stimulationsfrequenz fréquence",
    }.items()
}
# With other words, these mostly mean something else: "Peak current", "Resting tension".
EVERYDAY_SPELLINGS = word_set(
    "resting rp mp amplitude amp vmax peak period frequency freq rate pacing frequenz fréquence"
)
# A recording may have a column of such a name too.
SIGNAL_NAME = re.compile(
    r"(?i)(?<![a-z])(?:mp|(?<!resting.)membrane.?potential|amp|dvm?.?dt|sample|file|name|recording)"
)
AXIS = re.compile(
    r"(?:pos(?:ition)?|coord(?:inate)?|loc(?:ation)?)?([xy])(?:pos(?:ition)?|coord(?:inate)?)?"
)

# What to multiply by to reach the package's own unit.
_FACTORS: dict[str, dict[str, float]] = {
    "ms": {"ms": 1, "msec": 1, "milliseconds": 1, "s": 1e3, "sec": 1e3, "seconds": 1e3, "us": 1e-3},
    "mV": {"mv": 1, "millivolts": 1, "v": 1e3, "volts": 1e3, "uv": 1e-3},
    "V/s": {"vs": 1, "vsec": 1, "vs1": 1, "mvms": 1, "mvms1": 1, "mvs": 1e-3, "vms": 1e3},
    "m/s": {
        f"{length}{per}": factor * speed
        for length, factor in {"m": 1, "cm": 1e-2, "mm": 1e-3}.items()
        for time, speed in {"s": 1, "sec": 1, "ms": 1e3, "msec": 1e3}.items()
        for per in (time, f"{time}1", f"per{time}", f"p{time}")
    }
    | {"mms": 1e-3, "mmsec": 1e-3, "mms1": 1e-3},  # nobody writes m/ms
    "Hz": {"hz": 1, "1s": 1, "bpm": 1 / 60, "1min": 1 / 60, "min1": 1 / 60, "beatsmin": 1 / 60},
    "mm": {"mm": 1, "cm": 10, "um": 1e-3, "micron": 1e-3, "microns": 1e-3, "m": 1e3},
}
LENGTH_UNITS = frozenset(_FACTORS["mm"])
FEATURE_UNITS = frozenset([*_FACTORS["ms"], *_FACTORS["mV"], *_FACTORS["V/s"], *_FACTORS["m/s"]])
UNITS = FEATURE_UNITS.union(_FACTORS["Hz"])

PATIENTS = ("patient", "subject", "participant", "donor", "case", "pat")
CELLS = ("cell", "sample", "preparation", "specimen", "zelle", "cellule")
ID_KINDS = ("", "identifier", *PATIENTS, *CELLS, "recording", "name", "file", "label")

# Words that add nothing to a heading.
FILLERS = word_set(
    "mean avg average averaged median value values measured steady state repolarization "
    "repolarisation repol at in of the paced"
)

BASELINES = word_set(
    "baseline base basal bl bsl control controls ctrl ctl ctr con pre before predrug untreated "
    "vehicle veh dmso tyrode placebo kontrolle vorher avant témoin contrôle"
)
ABBREVIATIONS = dict.fromkeys(["ctrl", "ctl", "ctr", "con"], "control") | {"bl": "baseline"}
TREATMENTS = word_set(
    "drug drugs treated treatment post postdrug after compound cpd washout wash washin "
    "wo recovery blocker iso isoprenaline isoproterenol ach cch carbachol acetylcholine adenosine "
    "ttx tetrodotoxin dof dofe ranolazine vernakalant propafenone flecainide mexiletine quinine "
    "cisapride diltiazem ivabradine apamin tertiapin barium bacl2 ryanodine caffeine ouabain "
    "digoxin adrenaline noradrenaline epinephrine norepinephrine serotonin hypoxia ischemia"
)
GROUPS = word_set(
    "sr nsr af caf paf poaf hf sinus rhythm la ra laa raa lv rv left right atrium atrial atria "
    "ventricle ventricular endo epi wt ko mutant sham healthy disease male female young old"
)
# These name a condition only with a number or a letter, as in "dose 2".
NUMBERED = word_set("dose group patient patients subject donor cell cells site day week")
# Endings of drugs' generic names, 4-AP, and makers' codes such as E-4031.
DRUG_NAME = re.compile(
    r"(?i)[a-z]{2,}(?:ilide|[oa]lol|dipine|caine|pamil|idine|darone|amide|floxacin|toxin)\b"
    r"|\b4-?ap\b|\be-?4031\b|(?-i:\b(?![BP]?CL|APD)[A-Z]{2,4}-?\d{4,}\b)"
)
# A dose, a time or a temperature.
AMOUNT = re.compile(
    r"(?i)\d+(?:[.,]\d+)?[ _]?(?:[pnu\u00b5\u03bcm]m(?:ol(?:/l)?)?|[num]g(?:/(?:kg|ml|l))?"
    r"|min|h|days?|weeks?|° ?c)(?![a-z])"
)
# These make a column something computed from a feature, and not the feature.
DERIVED = word_set(
    "delta diff difference differences change changes ratio percent percentage pct perc rel "
    "relative norm normalized normalised fold log ln effect shift increase decrease prolongation "
    "shortening reduction vs versus minus slope dispersion variability variance var stv alternans "
    "alt triangulation cv ci iqr range min max minimum maximum lower upper q1 q3 n count p pvalue "
    "z score sum total threshold restitution sd sem se differenz variation quotient prozent "
    "odd even long short corr corrected predicted fitted simulated"
)
DERIVED_SIGN = re.compile("[%\u0394\u03b4\u2206\u25b3\u00d7<>]")

# Rates that are not the pacing: "Heart rate", "AF cycle length", "Filter (Hz)".
OWN_RATES = word_set("spontaneous spont intrinsic beat beating firing")
OTHER_RATES = OWN_RATES | word_set(
    "heart hr pulse sinus af fibrillation flutter vt tachycardia dominant df resting respiratory "
    "sampling sampled sample acquisition frame filter filtered lowpass highpass pass cutoff"
)
CHLORIDE = re.compile(
    r"(?i)\[cl\W?\]|(?<![a-z])cl ?[-\u2212] ?(?:$|[(\[]|conc)|\bcl_?(?:[oie]|out|ext|int)\b"
    r"|(?<![a-z])cl(?![a-z]).*(?:mm|meq)|(?:serum|plasma|bath|pipette).?cl"
)
OTHER_IONS = re.compile(r"(?i)\[?(?:na|k|ca|mg|hco3)(?![a-z])")

# Whole headings, without their unit
INTERVAL_NAMES = {
    COUPLING: re.compile(
        r"(?:s1)?s2(?:coupling)?(?:interval|int|cl|ci|cyclelength)?|a1a2|ci"
        r"|(?:coupling|premature|extrastim(?:ulus)?)(?:coupling)?(?:interval|int|cl)?(?:(?:s1)?s2)?"
    ),
    DIASTOLIC: re.compile(
        r"(?:prev(?:ious)?|preceding)?(?:di(?:90)?|diastolicint(?:erval)?(?:di)?)"
    ),
}
PREMATURE = re.compile(
    r"(?i)(?<![a-z])(?:(?:s1)?s2(?!\d)|^(?:prev\w* |preceding )?di(?![a-z])|diastolic.?interval"
    r"|coupling.?int|^(?:coupling|(?-i:CI))(?: ?\(ms\))?$|extra.?stim"
    r"|premature(?:$|.?(?:int|cl|beat|stim)))"
)


def own_unit(quantity: str) -> str:
    if quantity in AXES:
        return "mm"
    return {PEAK: "mV", FREQUENCY: "Hz"}.get(quantity) or unit(quantity)


@functools.lru_cache(maxsize=256)
def unit_factor(quantity: str, written: str) -> float | None:
    """Return what converts a written unit to the quantity's own, or None if it does not suit."""
    if quantity == VELOCITY and written.lower() in ("ms", "msec"):  # a time, and no m/s
        return None
    return _FACTORS[own_unit(quantity)].get(squeezed(written)) if written else 1.0


def is_feature(quantity: str) -> bool:
    return quantity not in ("", PEAK, *CIRCUMSTANCES)


def is_duration(quantity: str) -> bool:
    return quantity.startswith(ANY_DURATION)


def squeezed(text: str) -> str:
    """Return only the letters and digits, in lower case."""
    return "".join(words(text))


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("[\u00b5\u03bc]", "u", text).lower())
