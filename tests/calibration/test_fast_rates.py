"""A match at several rates holds for the saved file, paced plainly at each of them."""

import myokit
import pytest
import reference
from myokit.pacing import blocktrain

import myokit_bocf as mb

pytestmark = pytest.mark.either_simulator


def paced_plainly(result, protocol, tmp_path):
    """Return APD90 of two beats in a row, after a hundred from the state in the saved file."""
    model = myokit.load_model(result.save(tmp_path / "patient.mmt"))
    return [reference.features(*reference.beat(model, protocol, n))["APD90"] for n in (100, 101)]


@pytest.mark.parametrize(
    ("slow", "period", "fast", "offset"),
    [
        (240, 200, 165, 0),
        (220, 200, 150, 0),
        (280, 220, 180, 0),
        (200, 180, 140, 0),
        (260, 250, 190, 0),
        (292, 220, 189, 50),
    ],
)
@pytest.mark.slow
def test_a_fast_rate_is_followed_from_the_saved_state(
    sundials, tmp_path, slow, period, fast, offset
):
    protocols = [blocktrain(length, 1, offset=offset) for length in (600, period)]
    result = mb.calibrate(protocols, [{"APD90": slow}, {"APD90": fast}])
    assert result.success
    for protocol, target in zip(protocols, (slow, fast), strict=True):
        found = paced_plainly(result, protocol, tmp_path)
        assert found == pytest.approx([target] * 2, abs=reference.sigma("APD90", target))
        swept = mb.sweep(protocol, {"tau_si": [result.params["tau_si"].value]}, model=result)
        assert list(swept.rhythm) == ["regular"]


@pytest.mark.slow
def test_the_pulse_alone_does_not_pass_for_a_fast_beat(sundials):
    protocols = [blocktrain(600, 2, offset=50), blocktrain(170, 2, offset=50)]
    result = mb.calibrate(protocols, [{"APD90": 267}, {"APD90": 146}])
    assert result.success
    fast = reference.features(*reference.beat(result.model, protocols[1], 100))
    pulse_alone = abs(result.model.get("stimulus.amplitude").eval())
    assert fast["dVdtmax"] > 1.5 * pulse_alone


def test_rates_with_one_pulse_have_the_amplitude_of_the_saved_model(sundials, tmp_path):
    """A slow upstroke asks for a weak pulse, which the other rate then gets too."""
    protocols = [blocktrain(1000, 1), blocktrain(400, 1)]
    result = mb.calibrate(protocols, [{"APD90": 250, "dVdtmax": 70}, {"APD90": 205}])
    assert result.success
    assert [rate.protocol.head().level() for rate in result.rates] == [1, 1]
    expected = [result.rates[1].features["APD90"]] * 2
    assert paced_plainly(result, protocols[1], tmp_path) == pytest.approx(expected, abs=0.1)


def test_a_rate_with_another_pulse_gives_the_protocol_that_repeats_it(sundials, tmp_path):
    protocols = [blocktrain(1000, 0.5), blocktrain(400, 4)]
    result = mb.calibrate(protocols, [{"APD90": 250}, {"APD90": 205}])
    assert result.success
    assert any("multiply the protocol's level" in note for note in result.notes)
    rate = result.rates[1]
    assert rate.protocol.head().level() < 0.5
    expected = [rate.features["APD90"]] * 2
    assert paced_plainly(result, rate.protocol, tmp_path) == pytest.approx(expected, abs=0.1)
