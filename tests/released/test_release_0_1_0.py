"""What release 0.1.0 wrote opens whole. `as-read.json` is what that release read back itself."""

import gzip
import json
import math
from pathlib import Path

import myokit
import pytest

import myokit_bocf as mb

STORED = Path(__file__).with_name("0.1.0")
AS_READ = json.loads((STORED / "as-read.json").read_text(encoding="utf-8"))


def unpacked(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))
    return path


@pytest.mark.parametrize("name", ["features", "waveform", "rates"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_result_opens_whole(name, saved_again, tmp_path):
    path, expected = unpacked(name, tmp_path), AS_READ[name]
    result, stored = mb.load_result(path), json.loads(path.read_bytes())
    if saved_again:
        result = mb.load_result(result.save(tmp_path / "again.json"))

    assert (result.success, result.missed) == (expected["success"], expected["missed"])
    assert result.params.valuesdict() == expected["params"]
    assert set(result.notes) >= set(expected["notes"])
    for rate, known in zip(result.rates, expected["rates"], strict=True):
        assert rate.protocol.head().period() == known["period"]
        assert (rate.targets, rate.sigmas) == (known["targets"], known["sigmas"])
        assert rate.features == known["features"]
        assert rate.rms == pytest.approx(known["rms"])
    confidence = result.confidence()
    draws = [list(row) for row in zip(*confidence.ensemble.values(), strict=True)]
    assert draws == stored["posterior"]["draws"]
    assert "myokit_bocf 0.1.0" in " ".join(confidence.report().split())
    assert result.model.get("slow_inward.tau_si").eval() == expected["params"]["tau_si"]


def test_a_surrogate_opens_whole(tmp_path):
    surrogate, expected = mb.Surrogate.load(unpacked("surrogate", tmp_path)), AS_READ["surrogate"]
    assert surrogate.predict({"tau_si": 11})["APD90"] == pytest.approx(expected["APD90"])
    assert surrogate.rms_error == pytest.approx(expected["rms_error"])
    assert mb.calibrate(surrogate.protocol, {"APD90": 130}, surrogate=surrogate).success


def test_a_model_opens_and_gives_its_beat():
    model, protocol, _ = myokit.load(STORED / "patient.mmt")
    assert (model.meta["bocf_format"], model.meta["bocf_note"]) == ("1", "A note.")
    swept = mb.sweep(protocol, {"tau_o1": model.get("slow_outward.tau_o1").eval()}, model=model)
    for name, value in AS_READ["features"]["rates"][0]["features"].items():
        assert swept[name] == pytest.approx(value, rel=0.01, abs=0.2)


@pytest.mark.parametrize("sampled", [True, False])
def test_the_prior_of_a_result_is_as_wide_as_it_was(sampled, tmp_path):
    path = unpacked("features", tmp_path)
    document = json.loads(path.read_bytes())
    document["posterior"]["widening"] = 2.5
    if not sampled:  # the release would have set it from how far out the fit is
        document["posterior"] = None
        for parameter in document["parameters"]:
            value, reach = parameter["value"], 2.5 * parameter["spread"]
            parameter["reference"] = value / math.exp(reach) if value > 0 else value - reach
    path.write_text(json.dumps(document))
    again = json.loads(mb.load_result(path).save(tmp_path / "again.json").read_bytes())
    assert again["prior"] == {
        "kind": "atrial",
        "widening": pytest.approx(2.5),
        "must_conduct": True,
    }
