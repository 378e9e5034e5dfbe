"""Which model is most like this patient, and what does a drug do to the detailed one?"""

import myokit

import myokit_bocf as mb

patient = {"RMP": -77, "APA": 102, "APD20": 30, "APD50": 102, "APD90": 216}
calibrated = mb.calibrate(myokit.pacing.blocktrain(period=1000, duration=1), patient)

# A label may also stand for any .mmt or CellML file.
models = {
    "calibrated": calibrated,
    "remodeled": "crn-remodeled",
    "IK1 halved": "crn-remodeled",
    "healthy": "crn-remodeled",
}
comparison = mb.compare(
    models,
    constants={"healthy": {"af": 0}},
    scale={"IK1 halved": {"gK1": 0.5}},
    targets=patient,
    pacing_time=5000,  # ms; the default is 50 s
    restitution=False,  # it would take some seconds for each detailed model
)
print(comparison.report())
comparison.save("comparison", overwrite=True)
