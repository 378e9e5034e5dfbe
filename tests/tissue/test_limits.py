"""Numbers that are far out get a message at once, whichever experiment they are given to."""

import numpy as np
import pytest

import myokit_bocf as mb
from myokit_bocf._cli.main import main
from myokit_bocf._experiments.cable.strand import Strand
from myokit_bocf._experiments.paced import PacedModel
from myokit_bocf._tissue import sheet as sheet_module

SITE = {"x": 0, "y": 0, "APD90": 120}


class WorkBeganError(Exception):
    pass


def began(*_arguments, **_options):
    raise WorkBeganError


@pytest.fixture(autouse=True)
def no_long_work(monkeypatch):
    monkeypatch.setattr(Strand, "launch", began)
    monkeypatch.setattr(PacedModel, "beat_after", began)
    monkeypatch.setattr(sheet_module, "calibrate_sites", began)
    monkeypatch.setattr(sheet_module, "Simulation", began)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tissue cable --dx 1e-200", "dx is 1e-200 mm, outside"),
        ("tissue cable --dx 1e200", "dx is 1e+200 mm, outside"),
        ("tissue cable --length 1e300", "length is 1e+300 mm, outside"),
        ("tissue cable --dt 1e-9", "above the limit of 1e+09"),
        ("tissue cable --dt 1e-320", "above the limit of 1e+09"),
        ("tissue cable --dx 0.002", "above the limit of 1e+09"),
        ("tissue cable --length 1000", "above the limit of 1e+09"),
        ("tissue cable --dx 1 --dt 2e-5 --cycle-length 1e5", "above the limit of 1e+09"),
        ("tissue cable --velocity 0.6 --dx 1e200", "dx is 1e+200 mm, outside"),
        ("tissue sheet --dx 1e-200", "dx is 1e-200 mm, outside"),
        ("tissue sheet --dx 1e200", "dx is 1e+200 mm, outside"),
        ("tissue sheet --size 1e308 1e308", "size is 1e+308 mm, outside"),
        ("tissue sheet --dt 1e-9", "above the limit of 1e+11"),
        ("tissue sheet --dx 0.002", "at most 4,000,000"),
        ("tissue sheet --dx 0.02", "above the limit of 1e+11"),
        ("tissue sheet --size 400 400 --s2 19000", "above the limit of 1e+11"),
        ("tissue sheet --size 400 400 --s2 auto --duration 19000", "above the limit of 1e+11"),
        ("tissue sheet --size 1 1 --dt 1e-6", "above the limit of 1e+09"),
        ("compare bocf-atrial --pacing-time 1e9", "above the limit of 2e+07 ms"),
    ],
)
def test_the_command_refuses_with_status_two(command, message, capsys):
    assert main(command.split()) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    "options",
    [
        {"pacing_time": 1e9},
        {"pacing_time": 1e7},  # at five rates
        {"pacing_time": 0, "cycle_lengths": range(300, 5000)},
    ],
)
def test_a_twin_counts_all_its_rates(options):
    with pytest.raises(mb.InputError, match=r"rates, above the limit"):
        mb.twin("crn-remodeled", **options)


def test_sites_are_not_fitted_for_a_sheet_that_is_refused():
    with pytest.raises(mb.InputError, match="above the limit"):
        mb.sheet([SITE], cycle_length=500, dt=1e-9)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (mb.cable, {"dx": 0.01}),
        (mb.cable, {"length": 200}),
        (mb.cable, {"diffusion": 1e-4, "cycle_length": 1e4}),
        (mb.sheet, {"size": 200, "s2": "auto", "duration": 5000}),
        (mb.sheet, {"source": [SITE], "cycle_length": 500, "size": (10, 0.6)}),
        (mb.compare, {"models": "crn-remodeled", "pacing_time": 3.6e6}),
    ],
)
def test_long_but_sensible_work_is_begun(function, options):
    with pytest.raises(WorkBeganError):
        function(**options)


@pytest.mark.parametrize("function", [mb.cable, mb.sheet])
def test_no_size_of_number_gives_a_traceback(function):
    random = np.random.default_rng(0)
    for _ in range(40):
        names = random.choice(["dx", "dt", "length" if function is mb.cable else "size"], 2)
        spread = random.choice([4, 9, 308])
        with pytest.raises((mb.InputError, WorkBeganError)):
            function(**{str(name): 10 ** random.uniform(-spread, spread) for name in names})
