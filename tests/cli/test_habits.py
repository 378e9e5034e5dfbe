"""What users type from habit."""

import myokit
import myokit.formats
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main


def test_a_feature_flag_may_be_spelled_as_the_feature(capsys):
    texts = []
    for flags in (["--APD90", "--dVdtmax", "--RMP"], ["--apd90", "--dvdtmax", "--rmp"]):
        given = [x for pair in zip(flags, ["216", "190", "-77"], strict=True) for x in pair]
        assert main(["calibrate", *given, "--cycle-length", "1000", "--dry-run"]) == 0
        texts.append(capsys.readouterr().out)
    assert texts[0] == texts[1]
    assert "216" in texts[0]


@pytest.fixture(scope="module")
def result():
    return mb.calibrate(myokit.pacing.blocktrain(period=1000, duration=1), {"APD90": 216})


@pytest.mark.parametrize("name", ["p.mmt", "p.json", "p.cellml"])
def test_a_models_file_is_not_taken_for_data(result, name, tmp_path, capsys):
    path, out = tmp_path / name, str(tmp_path / "out")
    if path.suffix == ".cellml":
        myokit.formats.exporter("cellml2").model(str(path), result.model)
    else:
        result.save(path)
    fit = ["calibrate", "--cycle-length", "1000", "--out", out]
    for command in (fit, [*fit, "--as", "table"], [*fit, "--as", "recording"], ["measure"]):
        assert main([*command, str(path)]) == 2
        assert "not a patient's data. To fit its equations" in capsys.readouterr().err


def test_a_model_in_memory_is_not_taken_for_data(result, one_hertz, tmp_path):
    for given in (result, result.model):
        for call, arguments in (
            (mb.calibrate, (one_hertz, given)),
            (mb.measure, (given,)),
            (mb.calibrate_cohort, (given, tmp_path)),
        ):
            with pytest.raises(mb.InputError, match="a model, and not a patient's data"):
                call(*arguments)
