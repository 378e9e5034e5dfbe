"""Export a calibrated model to CellML and to openCARP, and check the CellML."""

import myokit
import myokit.formats

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000, duration=1)
result = mb.calibrate(protocol, {"RMP": -77, "APA": 102, "APD50": 102, "APD90": 216})

# CellML has no protocols, so Myokit writes this one into the equations.
myokit.formats.exporter("cellml2").model("patient.cellml", result.model, result.protocol)
# openCARP supplies the stimulus itself.
myokit.formats.exporter("easyml").model("patient.model", result.model)

comparison = mb.compare([result, "patient.cellml"], pacing_time=3000, restitution=False)
for label, entry in comparison.models.items():
    print(f"{label}: APD90 {entry.features['APD90']:.1f} ms")
