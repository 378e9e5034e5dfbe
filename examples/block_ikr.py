"""Fit CRN to a patient, block IKr by 70 %, and take the treated cell to tissue as a BOCF twin."""

import myokit

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000, duration=1)
patient = {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216}
result = mb.calibrate(protocol, patient, model="crn-remodeled")

for name, scale in {"Untreated": None, "IKr blocked": {"g_Kr": 0.3}}.items():
    twin = mb.twin(result, scale=scale, cycle_lengths=[1000], pacing_time=0)
    cable = mb.cable(twin, restitution=False)
    print(f"{name}: APD90 is {cable.features['APD90']:.0f} ms in the middle of a cable")
