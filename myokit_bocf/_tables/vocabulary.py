"""The words that laboratories put in tables, and what a label made of them says.

Spellings are in lower case, without punctuation.
"""

import functools
import re

from .._datafiles.units import FACTORS, SYMBOLS
from .._features import REFRACTORY, VELOCITY, unit

CYCLE_LENGTH, FREQUENCY = RATES = ("cycle length", "frequency")
COUPLING, DIASTOLIC = INTERVALS = ("S2", "DI")  # of a premature beat
DRIVE, LATER_PULSE = "S1", "S3"
PULSES, AXES = (*INTERVALS, LATER_PULSE), ("x", "y", "z")
CIRCUMSTANCES = (*RATES, *PULSES, *AXES)  # how and where features were measured
PEAK, ACTIVATION = "peak", "LAT"
ANY_DURATION = "APD"  # of a level that is not known
FASTEST = 20  # Hz; no heart follows more


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("[\u00b5\u03bc]", "u", text).lower())


def squeezed(text: str) -> str:
    """Return only the letters and digits, in lower case."""
    return "".join(words(text))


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
        REFRACTORY: "erp aerp effectiverefractoryperiod atrialeffectiverefractoryperiod "
        "atrialerp refractoryperiod refractoriness verp",
        PEAK: "peak vpeak appeak peakpotential peakvoltage overshoot vmax",
        ACTIVATION: "lat localactivationtime activationtime acttime tact activation at",
        CYCLE_LENGTH: "cyclelength cl bcl pcl basiccyclelength pacingcyclelength pacingperiod "
        "pacinginterval pacingcl stimulationinterval stimulusinterval stimulationperiod period "
        "s1cyclelength s1cl s1s1 s1s1interval drivecl drivecyclelength stiminterval zykluslänge "
        "drivetrain drive dcl basiszykluslänge grundzykluslänge",
        FREQUENCY: "pacingfrequency pacingrate stimulationfrequency stimulationrate stimfreq "
        "stimfrequency stimulusfrequency stimrate pacingfreq frequency freq rate pacing hz "
        "stimhz stimulationhz fhz frequenz stimulationsfrequenz fréquence",
    }.items()
}
# With other words, these mostly mean something else: "Peak current", "Resting tension".
EVERYDAY_SPELLINGS = word_set(
    "resting rp mp amplitude amp vmax peak period frequency freq rate pacing frequenz fréquence "
    "drive at activation"
)
# Words that add nothing to a heading.
FILLERS = word_set(
    "mean avg average averaged median value values measured steady state repolarization "
    "repolarisation repol at in of the paced local regional global monophasic optical"
)

# The headings of ids, the surest first. Those from "pt" on serve where there is no other.
PATIENTS = ("patient", "subject", "participant", "donor", "case", "pat", "paciente", "paziente")
CELLS = ("cell", "sample", "preparation", "specimen", "zelle", "cellule")
FILES = ("recording", "name", "file", "label")
OTHER_IDS = ("pt", "record", "study", "subj", "usubj", "mrn", "initials", "proband", "animal")
ID_KINDS = ("", "identifier", *PATIENTS, *CELLS, *FILES, *OTHER_IDS)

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
    "digoxin adrenaline noradrenaline epinephrine norepinephrine serotonin hypoxia ischemia "
    "ablation pvi cardioversion atropine ajmaline pilsicainide amio flec nachher danach après"
)
# Another site or rhythm is another cell, and no treatment.
GROUPS = word_set(
    "sr nsr af caf paf poaf hf sinus rhythm la ra laa raa lv rv left right atrium atrial atria "
    "ventricle ventricular endo epi wt ko mutant sham healthy disease male female young old "
    "paroxysmal persistent hra lra llra cs csp csm csd pcs dcs coronary lspv lipv rspv ripv lpv "
    "rpv pv svc ivc cti roof floor septum septal sept anterior posterior lateral inferior superior "
    "appendage wall isthmus crista bachmann distal proximal dist prox mid rva rvot apex ias"
)
# An ERP with such a word is not of the atrium's muscle.
NOT_ATRIAL = re.compile(
    r"(?i)(?<![a-z])(?:[rl]?v(?:erp)?|rv(?:a|ot)|ventric\w*|avn?|va|nod(?:e|al)|ap|accessory|his"
    r"|purkinje|pathway|retrograde)(?![a-z])"
)
YES = word_set("yes y true 1 x + ja j wahr oui vrai")
NO = word_set("no n false 0 0.0 nein falsch non faux")
EXACT = NO | word_set("= eq equal exact observed uncensored measured ok good valid")
_NUMBERED = word_set("dose group patient patients subject donor cell cells site day week map")
_LINKS = word_set("no with without plus and free out low high on off")
# Endings of drugs' generic names, 4-AP, and makers' codes such as E-4031.
DRUG_NAME = re.compile(
    r"(?i)[a-z]{2,}(?:ilide|[oa]lol|dipine|caine|pamil|idine|darone|amide|floxacin|toxin)\b"
    r"|\b4-?ap\b|\be-?4031\b|(?-i:\b(?![BP]?CL|M?APD|[AV]?ERP)[A-Z]{2,4}-?[A-Z]?\d{4,}\b)"
)
# A dose, a time or a temperature.
AMOUNT = re.compile(
    r"(?i)\d+(?:[.,]\d+)?[ _]?(?:[pnu\u00b5\u03bcm]m(?:ol(?:/l)?)?|[num]g(?:/(?:kg|ml|l))?"
    r"|min|h|days?|weeks?|° ?c)(?![a-z])"
)
# These make a number something computed from a feature, and not the feature.
CHANGES = word_set(
    "delta diff difference differences change changes ratio percent percentage pct perc rel "
    "relative normalized normalised fold differenz quotient prozent increase decrease "
    "prolongation shortening reduction minus cent pourcentage porcentaje percentuale"
)
_COMPARISONS = word_set("norm effect shift vs versus sd sem se")
DERIVED = (CHANGES | _COMPARISONS) | word_set(
    "log ln slope dispersion variability variance var stv alternans "
    "alt triangulation cv ci iqr range min max minimum maximum lower upper q1 q3 n count p pvalue "
    "z score sum total threshold restitution variation odd even predicted fitted "
    "simulated adaptation heterogeneity"
)
# Rates that are not said to be the pacing. A heart's or a cell's own may be that of its beats.
HEART_RATES = word_set("heart hr pulse sinus rr resting")
OTHER_RATES = word_set(
    "af fibrillation flutter vt tachycardia dominant df respiratory sampling sampled sample frame "
    "acquisition filter filtered lowpass highpass pass cutoff wenckebach wb block av avn va svt"
)
NOT_PACING = HEART_RATES | OTHER_RATES | word_set("spontaneous spont intrinsic beat beating firing")
PREMATURE = re.compile(
    r"(?i)(?<![a-z])(?:(?:s1)?s2(?!\d)|^(?:prev\w* |preceding )?di(?![a-z])|diastolic.?interval"
    r"|coupling.?int|^(?:coupling|(?-i:CI))(?: ?\(ms\))?$|extra.?stim"
    r"|premature(?:$|.?(?:int|cl|beat|stim)))"
)

# A spelling without its punctuation may be of two units, as "ms" is, so each quantity has its own.
_FACTORS = {
    own: {squeezed(x): factors[symbol] for x, symbol in SYMBOLS.items() if symbol in factors}
    for own, factors in FACTORS.items()
}
LENGTH_UNITS = frozenset(_FACTORS["mm"])
_NO_UNITS = word_set("min minute minutes second")  # as in "APD90 min" and "second beat"
FEATURE_UNITS = {x for own in ("ms", "mV", "V/s", "m/s") for x in _FACTORS[own]} - _NO_UNITS
UNITS = FEATURE_UNITS.union(_FACTORS["Hz"])


def own_unit(quantity: str) -> str:
    if quantity in AXES:
        return "mm"
    return {PEAK: "mV", FREQUENCY: "Hz"}.get(quantity) or unit(quantity)


@functools.lru_cache(maxsize=256)
def unit_factor(quantity: str, written: str) -> float | None:
    """Return what converts a written unit to the quantity's own, or None if it does not suit."""
    if quantity == VELOCITY and written.lower() in ("ms", "msec"):  # a time, and no m/s
        return None
    if quantity != VELOCITY and written.lower() in ("m/s", *_NO_UNITS):
        return None
    return _FACTORS[own_unit(quantity)].get(squeezed(written)) if written else 1.0


def is_feature(quantity: str) -> bool:
    return quantity not in ("", PEAK, *CIRCUMSTANCES)


def is_duration(quantity: str) -> bool:
    return quantity.startswith(ANY_DURATION)


# Names in code write 0.5 as 0p5 or 0_5.
_NUMBER = r"(?<!\d)(?P<number>0_\d+|(?:0|[1-9]\d*)(?:[.,p]\d+)*|(?<![^\s(])\.\d+)(?!\d)"
_GAP = r"[\s_.:=,-]*"
_S1 = r"(?:s1.?)?s1(?= ?[ :=] ?\d{3,4} ?(?:ms|[),;]|$))"  # but "S1_101" is an id
_DRIVE = rf"(?:s1 )?drive(?:{_GAP}(?:train|cl|cycle{_GAP}length))?"
_CYCLE = rf"(?:{_DRIVE}|[bpd]?cl|(?:basic|pacing)?{_GAP}cycle{_GAP}length|{_S1})(?![a-z])"
_PACING = r"(?:paced|pacing|stim(?:ulation|ulated)?|freq(?:uency)?|rate)"
_LEAD = rf"(?:(?<![a-z])(?:{_PACING}|at|f){_GAP}){{0,3}}@? ?"
_RATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>hz|bpm)(?![a-z])(?:{_GAP}{_PACING}){{0,2}}",
        rf"{_LEAD}(?<![a-z])[(\[]?(?P<unit>hz|bpm)[)\]]?{_GAP}{_NUMBER}",
        rf"{_LEAD}(?<![a-z]){_CYCLE}{_GAP}[(\[]?(?P<unit>ms|s)[)\]]?{_GAP}{_NUMBER}",
        # In "BCL 500 s", the seconds are the feature's.
        rf"{_LEAD}(?<![a-z]){_CYCLE}{_GAP}(?:of )?{_NUMBER}"
        rf"(?:(?P<unit>{_GAP}ms|(?<!\d\d\d){_GAP}s)(?![a-z]))?",
        rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>ms|s){_GAP}{_CYCLE}",
    )
]
BARE_DRIVE = re.compile(r"(?<![\w.,])(?:\d\d?[05]0|333)(?![\w.,])")  # as in "AERP600"
_BARE_TIME = re.compile(rf"{_LEAD}{_NUMBER}{_GAP}(?P<unit>ms)(?![a-z])", re.IGNORECASE)
_SEVERAL_RATES = re.compile(r"(?i)(?<![\w.])[\d.]+ ?(?:[-/&\u2013]|, |and|or|to) ?[\d.]+ ?hz")
_PULSE = re.compile(
    r"(?i)(?<![a-z])(?:(?:s1\W?)?s2|a1\W?a2|ci|coupling|(?P<diastolic>di|diastolic))"
    r"(?: interval)?(?: ?[(\[]ms[)\]])?[\s_:=]+(?P<number>\d{2,4})(?![\d%.,/-]| ?%)(?: ?ms)?"
)
_COUNT = re.compile(r"[(\[]?(?<![a-z])n ?= ?\d+(?:/\d+)?[)\]]?", re.IGNORECASE)
_CONTRAST = re.compile(r"(\w+) ?[-\u2212\u2013/] ?(?=(\w+))")
_PREFIXES = word_set("pre before post after")  # "pre-drug" is no difference


def split_rate(text: str, *, bare_times: bool = False) -> tuple[float | None, str]:
    """Return the one cycle length that a text states, if it does, and the rest of the text.

    "500 ms" is a rate in a heading, but in a cell it may be any time: hence `bare_times`.
    """
    periods, rest = set(), text
    for pattern in [*_RATES, _BARE_TIME] if bare_times else _RATES:
        for match in pattern.finditer(rest):
            periods.add(_period(match["number"], squeezed(match["unit"] or "ms")))
        rest = pattern.sub(" ", rest)
    return (periods.pop(), rest) if len(periods) == 1 and None not in periods else (None, text)


def _period(number: str, written: str) -> float | None:
    if written == "ms":
        number = re.sub(r"^([1-9]\d?)[.,](\d{3})$", r"\1\2", number)
    try:
        value = float(re.sub("[,pP_]", ".", number))
        period = {"ms": value, "s": 1000 * value, "hz": 1000 / value, "bpm": 60_000 / value}
    except (ValueError, ZeroDivisionError):
        return None
    return period[written] if period[written] >= 1000 / FASTEST else None


def split_pulse(text: str) -> tuple[str, float | None, str]:
    """Return the kind and length of any interval such as "S2 400" in a text, and the rest."""
    if not (found := _PULSE.search(text)):
        return "", None, text
    kind = DIASTOLIC if found["diastolic"] else COUPLING
    return kind, float(found["number"]), _PULSE.sub(" ", text, count=1).strip()


@functools.lru_cache(maxsize=4096)
def pacing_in(text: str, *, bare_times: bool = False) -> tuple[float | None, str]:
    """As `split_rate`, for free text, where "filtered at 10 Hz" and "QT 400 ms" are no pacing."""
    short = text[:200]
    is_named = re.search(rf"(?i)hz|bpm|cl|cycle|drive|{_S1}", short)
    if not (is_named or (bare_times and short.endswith("ms"))) or _SEVERAL_RATES.search(short):
        return None, text
    period, rest = split_rate(short, bare_times=not is_named)
    clause = next((part for part in re.split(r"[,;] ", short) if split_rate(part)[0]), "")
    is_other = (NOT_PACING - GROUPS).intersection(words(clause))
    if period is None or is_other or not (is_named or says_no_more(rest)):
        return None, text
    return period, trimmed(rest)


def says_no_more(rest: str) -> bool:
    """Tell whether what stands beside a rate is at most a known condition."""
    return not trimmed(rest) or is_condition(rest)


def without_count(text: str) -> str:
    """Return text without its "(n = 12)"."""
    return _COUNT.sub(" ", text)


def trimmed(text: str) -> str:
    """Return what is left of a text after parts were cut out, without their punctuation."""
    return " ".join(re.sub(r"[\0_()\[\]{}*\"]", " ", text).split()).strip(" -.,:;/@=#|")


def is_derived(label: str) -> bool:
    """Tell whether a label announces a change, a ratio or a statistic."""
    label = AMOUNT.sub(" ", re.sub(r"(?i)[\d.]+ ?% ?(?=dmso)", "", without_count(label)))
    if re.search("[%\u0394\u03b4\u2206\u25b3\u00d7<>]", label) or DERIVED & {*words(label)}:
        return True
    return any(
        (first in BASELINES) != (second in BASELINES)
        and not GROUPS & {first, second}
        and is_condition_word(first)
        and is_condition_word(second)
        and (first not in _PREFIXES or second in _PREFIXES | BASELINES)
        for first, second in _CONTRAST.findall(label.lower())
    )


def says_change(cell: str) -> bool:
    """Tell "sotalol (% of control)" and "drug effect" from "0.1 % DMSO" and "no effect"."""
    text = DRUG_NAME.sub("drug", cell)
    found = set(words(text))
    if CHANGES & found or re.search(r"(?<![\d.] )(?<![\d.])%|100 ?% ?=|[\u0394\u2206]", text):
        return True
    is_difference = (
        re.search(r" [-\u2212\u2013/] ", text) and is_derived(text) and is_baseline(text)
    )
    return bool(is_difference or (_COMPARISONS & found and any(map(is_condition_word, found))))


def says_relative(sentence: str) -> bool:
    """Tell whether free text says that values are relative to a baseline."""
    is_named = re.search(r"(?i)% change|^(?:in )?%$|^normali[sz]ed$", sentence)
    has_word = re.search(
        r"(?i)(?<!\d)(?<!\d )%|percent|normali[sz]ed|relative|changes? from", sentence
    )
    return bool(is_named or (has_word and is_baseline(sentence)))


def is_round(number: float) -> bool:
    """Tell whether a number looks chosen, as 250, 333, 0.5 and 3 do, rather than measured."""
    size = abs(number)
    is_short = float(f"{size:.1g}") == size or size % (0.25 if size < 10 else 5) == 0
    return is_short or round(size) in (167, 333, 667)


def is_treatment(word: str) -> bool:
    return word in TREATMENTS or bool(DRUG_NAME.match(word))


def is_condition_word(word: str) -> bool:
    return word in BASELINES or word in GROUPS or is_treatment(word)


@functools.lru_cache(maxsize=4096)
def is_condition(label: str) -> bool:
    """Tell whether a label is known to name a condition, such as "ctrl" or "10 uM sotalol"."""
    if is_derived(label):
        return False
    label = without_count(label)
    if AMOUNT.search(label) or re.match(r"(?i)(\+|after |with ) ?[a-z]", label):
        return True  # whatever else it says is the drug's name
    found = words(re.sub(r"(?<=[a-zA-Z]{2})(?=\d\d?\b)", " ", DRUG_NAME.sub(" drug ", label)))
    others = [word for word in found if not is_condition_word(word)]
    if len(found) > 1:  # "dose" names a condition only with a number or a letter
        others = [word for word in others if word not in _NUMBERED]
    # A letter or a small number tells "drug A" from "drug B". A large number may be a rate.
    return len(others) < len(found) and all(
        word in _LINKS or word in FILLERS or re.fullmatch(r"[a-z]|\d\d?", word) for word in others
    )


def is_baseline(label: str) -> bool:
    return bool(BASELINES.intersection(words(label)))
