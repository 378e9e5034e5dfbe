from pathlib import Path

import myokit
import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_edited(path, **values):
    model = mb.load_model()
    for name, value in values.items():
        model.set_value(f"fast_inward.{name}", value)
    myokit.save(path, model, myokit.pacing.blocktrain(400, 1.5))


@pytest.mark.slow
def test_a_twin_for_tissue_passes_the_checks_that_a_user_would_make(capsys):
    save_edited("late.mmt", tau_v1_minus=60, u_u=1.2)
    command = "twin late.mmt --tissue --cycle-lengths 400 --pacing-time 4000 --out out"
    assert main([*command.split(), "--figures", "pdf"]) == 0
    answer = capsys.readouterr().out
    report = " ".join(answer.split())
    assert len(answer.splitlines()) <= 25
    assert ",twin," in Path("out/figures/original-and-its-twin.csv").read_text()

    original, copy = mb.cable("late.mmt"), mb.cable("out/twin.mmt")
    assert copy.diffusion == original.diffusion
    assert copy.velocity == pytest.approx(original.velocity, rel=0.02)
    assert copy.refractory_period == pytest.approx(original.refractory_period, abs=5)
    assert f"CV (m/s) {original.velocity:.3f} {copy.velocity:.3f}" in report
    assert f"ERP (ms) {original.refractory_period:.0f} {copy.refractory_period:.0f}" in report

    models = mb.compare(["late.mmt", "out"], cycle_length=400, pacing_time=4000, targets={}).models
    aim, found = (entry.restitution.s1s2 for entry in models.values())
    rms = np.sqrt(np.mean((np.interp(aim.interval, found.interval, found.apd90) - aim.apd90) ** 2))
    assert rms < 5
    assert f"(ms RMS) {rms:.1f} fitted at S1 400 ms" in report

    assert main(command.split()) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_model_that_does_not_conduct_has_no_twin_for_tissue(capsys):
    command = "twin bocf-atrial --set tau_fi=0.25 --tissue --cycle-lengths 500 --pacing-time 1000"
    assert main(command.split()) == 2
    assert "is blocked" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scale gKr", "NAME=VALUE"),
        ("--set AF=0", "Did you mean 'af'"),
        ("--cycle-lengths 1 0.5", "looks like seconds"),
    ],
)
def test_bad_flags_give_status_two(flags, message, capsys):
    assert main(["twin", "crn-remodeled", *flags.split()]) == 2
    assert message in capsys.readouterr().err
