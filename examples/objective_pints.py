"""Fit with an optimizer of PINTS, simulating each of its populations as one batch."""

# needs PINTS

import myokit
import numpy as np
import pints

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000, duration=1)
patient = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
objective = mb.objective(protocol, patient)

# The parameters differ in size by a factor of a thousand, so search for factors on the start.
start = np.array([parameter.value for parameter in objective.params.values()])
optimizer = pints.CMAES(np.zeros(len(start)), sigma0=0.1)
optimizer.set_population_size(32)
for _ in range(200):
    residuals = objective(start * np.exp(optimizer.ask()))
    optimizer.tell(np.sum(residuals**2, axis=1))

result = objective.result(start * np.exp(optimizer.x_best()))
print(result.report())
