"""CRN on plain Myokit, changed by its own constants and not by the package's factors."""

import myokit
import reference

import myokit_bocf as mb

CRN = "crn-remodeled"
BRIEF = 4000  # ms of pacing, which keeps the tests quick
AMPLITUDE = 45
CONDUCTANCES = {
    **{f"g_{name}": f"g{name}" for name in ("Na", "CaL", "K1", "to", "Kur", "Kr", "Ks")},
    **{"g_bNa": "gbNa", "g_bCa": "gbCa"},
    **{f"g_{name}": f"i_{name}_max" for name in ("NaK", "NaCa", "pCa")},
}
# A cell whose beat is like a patient's
CELL = {"g_Na": 1.2, "g_CaL": 1.6, "g_K1": 0.5, "g_to": 0.6, "g_Kur": 0.5, "g_Kr": 1.5}


def pulses(period=1000):
    return myokit.pacing.blocktrain(period, duration=1)


def crn_beat(factors, pacing_time=BRIEF, period=1000):
    model = mb.load_model(CRN)
    own = {v.name(): v.eval() for v in model.variables(const=True)}
    constants = {CONDUCTANCES[name]: own[CONDUCTANCES[name]] * x for name, x in factors.items()}
    beats = round(pacing_time / period)
    return reference.beat(model, pulses(period), beats, amplitude=-AMPLITUDE, **constants)


def crn_features(factors, names=reference.AF, **pacing):
    found = reference.features(*crn_beat(factors, **pacing))
    return {name: found[name] for name in names}


def fit(features, protocol=None, **options):
    options = {"model": CRN, "pacing_time": BRIEF, "amplitude": AMPLITUDE, **options}
    return mb.calibrate(protocol or pulses(), features, **options)


def edited_crn(name, formula):
    """Return the model with a new formula for a variable, in which {} is the old one."""
    model = mb.load_model(CRN)
    model.get(name).set_rhs(formula.format(model.get(name).rhs().code()))
    return model
