"""The rule by which a figure counts as fitted, as predicted, or as the prior's."""

from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb
from myokit_bocf._calibration.evidence import Quantity, bases
from myokit_bocf._models import load_cell

RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"

APD = "600 ms: APD90 (ms) 216 +/- 4.32, fitted 216.1"
FASTER = "400 ms: APD90 (ms) 190 +/- 3.8, fitted 190.2"
ERP = "600 ms: ERP (ms) 230 +/- 5, fitted 231"
CV = "600 ms: CV (m/s) 0.7 +/- 0.021, fitted 0.7003"
CURVE = "S1 600 ms: APD90 at S2 400 (ms) 205 +/- 4.1, fitted 204"
CV_CURVE = "S1 600 ms: CV at DI -5 (m/s) 0.5 +/- 0.015, fitted 0.51"
TRAIN = "9 pulses down to 200 ms: APD90 at pulse 3 (ms) 150 +/- 3, fitted 151"
ALTERNANS = "600 ms: APD90 at pulse 1 (ms) 150 +/- 3, fitted 151"

PRIOR, FITTED = "from the prior", "fitted at S1 600 ms"
PREDICTED = "predicted from data at S1 600 ms"


def fitted_to(lines, free="tau_si, tau_w1_minus", **changes):
    model = mb.load_model()
    model.meta.update(bocf_targets="\n".join(lines), bocf_free=free, bocf_success="false")
    return load_cell(model, **changes)


def basis(cell, s1, *quantities, **options):
    return bases(cell, s1, {"x": [Quantity[name] for name in quantities]}, **options)["x"]


@pytest.mark.parametrize(
    ("lines", "quantity", "s1", "expected"),
    [
        ([APD], "DURATION", 600, FITTED),
        ([APD], "DURATION", 400, PRIOR),
        ([APD.replace("90", "50")], "DURATION", 600, PREDICTED),
        ([APD], "REFRACTORINESS", 600, PRIOR),
        ([APD, FASTER], "RATE_DEPENDENCE", 600, "predicted from data at S1 600 and 400 ms"),
        ([APD, FASTER], "CONDUCTION", 600, PRIOR),
        ([APD, ERP], "REFRACTORINESS", 600, FITTED),
        ([APD, ERP], "REFRACTORINESS", 450, PREDICTED),
        ([APD, ERP], "RECOVERY", 600, PREDICTED),
        ([APD, ERP], "DURATION_CURVE", 600, PRIOR),
        ([APD, ERP.replace("231", "240")], "REFRACTORINESS", 600, f"{FITTED}, but missed"),
        ([APD, ERP.replace("231", "nan")], "REFRACTORINESS", 600, f"{FITTED}, but missed"),
        ([APD, CV], "CONDUCTION", 600, FITTED),
        ([APD, CV], "CONDUCTION", 1000, PREDICTED),
        ([APD, CV], "CONDUCTION_CURVE", 600, PRIOR),
        ([APD, CV], "REFRACTORINESS", 600, PRIOR),
        ([CURVE], "DURATION_CURVE", 600, FITTED),
        ([CURVE], "DURATION_CURVE", 1000, PREDICTED),
        ([CURVE], "CONDUCTION_CURVE", 600, PRIOR),
        ([CV_CURVE], "CONDUCTION_CURVE", 600, FITTED),
        ([CV_CURVE], "RATE_DEPENDENCE", 600, PRIOR),
        ([TRAIN], "RECOVERY", 600, "predicted from data at 9 pulses down to 200 ms"),
        ([ALTERNANS], "DURATION_CURVE", 600, PREDICTED),
    ],
)
def test_the_rule(lines, quantity, s1, expected):
    assert basis(fitted_to(lines), s1, quantity) == expected


def test_several_rates_tell_nothing_if_no_recovery_parameter_was_free():
    assert basis(fitted_to([APD, FASTER], free="tau_si"), 600, "RECOVERY") == PRIOR


def test_a_product_is_as_good_as_its_worse_factor():
    assert basis(fitted_to([CV]), 600, "CONDUCTION", "REFRACTORINESS") == PRIOR
    assert basis(fitted_to([CV, CURVE]), 600, "CONDUCTION", "REFRACTORINESS") == PREDICTED


def test_changes_since_the_fit_are_named():
    assert "changed" in basis(fitted_to([APD], scale={"tau_si": 2}), 600, "DURATION")
    assert "another diffusion" in basis(fitted_to([CV]), 600, "CONDUCTION", diffusion=0.3)
    assert basis(fitted_to([ERP]), 600, "REFRACTORINESS", diffusion=0.3) == FITTED


def test_nothing_is_said_of_a_model_that_we_did_not_fit():
    assert bases(load_cell("bocf-atrial"), 600, {"x": [Quantity.DURATION]}) == {}


@pytest.mark.parametrize(("name", "s1"), [("patient.mmt", 400), ("result-1.json", 333.333)])
def test_files_of_the_first_release(name, s1):
    cell = load_cell(RELEASED / name)
    assert basis(cell, s1, "DURATION") == f"fitted at S1 {s1} ms"
    assert basis(cell, s1, "REFRACTORINESS") == PRIOR


def test_a_fit_records_its_evidence_apart_from_the_words(tmp_path):
    protocols = [myokit.pacing.blocktrain(600, 1)] * 2
    curve = mb.S1S2(interval=[400, 300], APD90=[205, 185])
    path = mb.calibrate(protocols, [{"APD90": 216}, curve]).save(tmp_path / "patient.mmt")
    model = myokit.load_model(path)
    model.meta["bocf_targets"] = "Reworded by its owner."
    assert basis(load_cell(model), 600, "DURATION", "DURATION_CURVE") == FITTED
    assert basis(load_cell(model), 600, "REFRACTORINESS") == PREDICTED
    model.meta["bocf_evidence"] = "Reworded too."
    with pytest.raises(mb.InputError, match="bocf_evidence"):
        basis(load_cell(model), 600, "DURATION")
