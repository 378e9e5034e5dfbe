"""Fit with any method of lmfit, under a constraint of your own."""

import lmfit
import myokit

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000, duration=1)
patient = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
objective = mb.objective(protocol, patient)

objective.params["tau_so1"].set(expr="15 * tau_si")
found = lmfit.minimize(objective, objective.params, method="leastsq", scale_covar=False)
print(lmfit.fit_report(found, min_correl=0.5))

result = objective.result(found)
print(result.report())
result.save("patient.mmt")
