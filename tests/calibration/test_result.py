import json
import pickle
import random
import re
from pathlib import Path

import myokit
import numpy as np
import pytest
from myokit.pacing import blocktrain
from reference import AF

import myokit_bocf as mb
from myokit_bocf._calibration.packing import packed, unpacked
from myokit_bocf._models.loader import default_label

pytestmark = pytest.mark.either_simulator

STORED = Path(__file__).parents[1] / "released" / "0.1.0"


@pytest.fixture(scope="module")
def result():
    return mb.calibrate(blocktrain(1000, 1, offset=20), AF)


def test_the_report_has_every_feature_and_parameter(result):
    lines = {line.split()[0]: line for line in result.report().splitlines() if line.strip()}
    assert lines["APD90"].split()[2:5] == ["216.0", "4.3", f"{result.features['APD90']:.1f}"]
    assert all(name in lines for name in [*result.features, *result.params])
    assert max(map(len, lines.values())) <= 88
    assert "<table>" in result._repr_html_()


def test_the_plot_marks_the_targets(result):
    ax = result.plot().axes[0]
    marks = {text.get_text(): text.xy for text in ax.texts}
    assert marks["APD50"] == pytest.approx((102, -77 + 51))
    assert marks["APA"] == pytest.approx((0.8, 25), abs=0.4)


def test_the_model_holds_the_parameters(result):
    result.model.check_units(myokit.UNIT_STRICT)
    constants = {v.name(): v.eval() for v in result.model.variables(const=True)}
    assert all(constants[name] == p.value for name, p in result.params.items())


@pytest.mark.parametrize(
    "text",
    [
        '"""\n[[script]]\nimport os',
        "[[protocol]]",
        "a\\",
        "é\x00\u2028[[script]]",
        "x # y",
        '"""',
        " ",
    ],
)
def test_no_text_reaches_the_script(result, tmp_path, text):
    plain = myokit.load(result.save(tmp_path / "plain.mmt"))
    path = result.save(tmp_path / "named.mmt", name=text, note=text)
    model, protocol, script = myokit.load(path)
    assert path.read_bytes().isascii()
    assert (protocol.code(), script) == (plain[1].code(), plain[2])
    assert model.meta.keys() - {"bocf_note"} == plain[0].meta.keys()


def test_a_result_loads_back_whole(result, tmp_path):
    loaded = mb.load_result(result.save(tmp_path / "result.json"))
    assert loaded.report() == result.report()
    assert loaded.features == result.features
    assert loaded.params.valuesdict() == result.params.valuesdict()
    assert loaded.model.code() == result.model.code()
    assert loaded.protocol.code() == result.protocol.code()


def test_a_result_can_come_back_from_another_process(result):
    assert pickle.loads(pickle.dumps(result)).report() == result.report()


def test_a_hash_does_not_cut_a_name_short(result, tmp_path):
    assert myokit.load_model(result.save(tmp_path / "a.mmt", name="no #12")).name().endswith("12")


def test_a_tilde_is_the_home(result, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert result.save("~/report.txt") == tmp_path / "report.txt"


def test_a_result_of_format_1_still_opens():
    loaded = mb.load_result(STORED / "result-1.json")
    assert loaded.success
    assert [rate.targets["APD90"] for rate in loaded.rates] == pytest.approx([120, 110], abs=3)
    assert loaded.rates[0].rms < 3
    low, high = loaded.confidence().intervals["tau_si"]
    assert low < 10.7 < high
    assert loaded.model.get("slow_inward.tau_si").eval() == loaded.params["tau_si"].value


def test_other_files_are_refused(result, tmp_path):
    document = json.loads(result.save(tmp_path / "result.json").read_text())
    cases = {
        "not valid JSON": "{",
        "not a result": "[]",
        "Upgrade": json.dumps({**document, "version": 99}),
        "damaged": json.dumps({**document, "base_model": "import os"}),
    }
    for message, text in cases.items():
        (tmp_path / "other.json").write_text(text)
        with pytest.raises(mb.InputError, match=message):
            mb.load_result(tmp_path / "other.json")
    with pytest.raises(mb.InputError, match=r"End the name in \.mmt"):
        result.save(tmp_path / "patient")


def test_a_damaged_file_gives_a_result_or_an_error(tmp_path):
    chance, refused = random.Random(0), 0
    for _ in range(150):
        document = holder = json.loads((STORED / "result-1.json").read_text())
        while True:
            key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key]) or chance.random() < 0.25:
                break
            holder = holder[key]
        holder[key] = chance.choice([None, "x", [], {}, -1, 0, [[1]]])
        (tmp_path / "damaged.json").write_text(json.dumps(document))
        try:
            assert mb.load_result(tmp_path / "damaged.json").report()
        except mb.InputError:
            refused += 1
    assert refused > 50


def test_a_model_opens_on_its_name_with_short_numbers(result, tmp_path):
    path = result.save(tmp_path / "a.mmt", name="P07")
    text = path.read_text()
    assert text.startswith('[[model]]\nname: P07\ndesc: """\n    bocf-atrial, calibrated')
    assert not re.search(r"[1-9](\.?\d){7}", text)
    assert "-83.45" not in text  # where the shipped model rests, by its description
    model = myokit.load_model(path)
    constants = {v.name(): v.eval() for v in model.variables(const=True)}
    assert all(constants[name] == p.value for name, p in result.params.items())
    assert result.minimizer_result.params.valuesdict() == result.params.valuesdict()
    assert model.meta["desc"] == result.model.meta["desc"]


def test_a_users_description_is_kept_as_from_before_the_fit():
    model = mb.load_model()
    model.meta["desc"] = "Ours, with an APD90 of 122 ms."
    for _ in range(2):
        model = mb.calibrate(blocktrain(500, 2), {"APD90": 140}, model=model, free=["tau_si"]).model
    assert "122" not in model.meta["desc"]
    assert model.meta["original_desc"].count("before it was fitted") == 1
    assert model.meta["original_desc"].endswith("122 ms.")


def test_a_result_keeps_its_name(result, tmp_path):
    named = result.save(tmp_path / "out" / "result.json", name="P07")
    unnamed = result.save(tmp_path / "sinus" / "result.json")
    assert mb.load_result(named).model.name() == "P07"
    sources = [named, mb.load_result(named), unnamed, result]
    assert list(map(default_label, sources)) == ["P07", "P07", "sinus", "calibrated"]


def test_a_result_with_its_sample_is_small_and_the_same(result, tmp_path):
    confidence = result.confidence()
    path = result.save(tmp_path / "result.json")
    assert path.stat().st_size < 300_000
    loaded = mb.load_result(path).confidence()
    assert loaded.intervals == confidence.intervals
    assert loaded.report() == confidence.report()


@pytest.mark.parametrize("shape", [(700,), (90, 7)])
def test_packing_is_exact(shape):
    chance = np.random.default_rng(0)
    array = chance.standard_normal(shape) * 10.0 ** chance.integers(-300, 300, shape)
    array.flat[:3] = np.nan, -np.inf, -0.0
    stored = json.loads(json.dumps(packed(array)))
    assert unpacked(stored).tobytes() == array.tobytes()
    for damage in ({"packed": stored["packed"][:-40]}, {"packed": "AAAA"}, {"shape": [5]}):
        with pytest.raises(ValueError):
            unpacked(stored | damage)
