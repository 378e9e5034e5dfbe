"""Read a recording, measure its beats, and calibrate a model to them.

To use your own file, pass its path to read_trace and drop the first part.
"""

import myokit
import numpy as np

import myokit_bocf as mb

# A stand-in for a recording: six beats at 2 Hz, in seconds and volts and without a header, with
# noise, mains hum, and a stimulus artifact that is taller than the action potential.
time = np.arange(0, 3000, 0.1)
phase = time % 500 - 100
shape = 40 * np.exp(-np.abs(phase) / 6) + 65 / (1 + np.exp((phase - 150) / 30))
voltage = -78 + shape * (1 + np.tanh(phase / 0.3)) / 2
voltage += np.random.default_rng(0).normal(0, 0.5, time.size) + 2 * np.sin(2 * np.pi * time / 20)
voltage += 160 * (np.abs(phase + 3) < 0.5)
np.savetxt("cell.csv", np.column_stack([time, voltage]) / 1000, fmt="%.5f", delimiter=",")

# The reader works out the units. The report says what it assumed, and what was removed.
trace = mb.read_trace("cell.csv")
measured = mb.measure(trace, features=["APD75"])
print(measured.report())
measured.plot().savefig("cell.png")

# Calibrate to the whole beat, at the rate that the recording shows.
protocol = myokit.pacing.blocktrain(period=round(measured.cycle_length), duration=1)
result = mb.calibrate(protocol, trace)
print()
print(result.report())
