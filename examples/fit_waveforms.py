"""Fit one model to whole beats at two pacing rates. Simulated beats stand in for recordings."""

import myokit

import myokit_bocf as mb

protocols, traces = [], []
for period in (600, 300):
    paced = mb.compare(["crn-remodeled"], cycle_length=period, pacing_time=3000, restitution=False)
    beat = paced.models["crn-remodeled"]
    protocols.append(myokit.pacing.blocktrain(period=period, duration=2))
    traces.append(mb.Trace(beat.time, beat.voltage))  # or mb.read_trace("cell.abf")

result = mb.calibrate(protocols, traces)
print(result.report())
result.save("two-rates.png")
