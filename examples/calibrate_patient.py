"""From five features to a Myokit model, with a report of what they determine."""

import myokit

import myokit_bocf as mb

# The mean of human atrial cells in chronic fibrillation, paced at 1 Hz.
protocol = myokit.pacing.blocktrain(period=1000, duration=1)
result = mb.calibrate(protocol, {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216})
result.save("patient.mmt")

confidence = result.confidence()
print(confidence.report())
confidence.save("patient.html")
confidence.save("patient.png")
