"""Build a polynomial surrogate for your own pacing, save it, and calibrate with it."""

import myokit
import numpy as np

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=500, duration=2)
bounds = {"u_u": (1.0, 1.4), "tau_si": (9, 20), "tau_so1": (50, 110)}
surrogate = mb.build_surrogate(protocol, bounds, features=["APA", "APD50", "APD90"])
print(surrogate.report())
surrogate.plot().savefig("surrogate.png")

# Predictions take arrays. A parameter left out keeps the model's value.
print(surrogate.predict({"tau_si": np.linspace(9, 20, 4)})["APD90"])

# The file records the model and the protocol, and calibrate refuses it for any other.
surrogate.save("surrogate.json")
patient = {"APA": 105, "APD50": 60, "APD90": 130}
result = mb.calibrate(protocol, patient, surrogate=mb.Surrogate.load("surrogate.json"))
print(result.report())
