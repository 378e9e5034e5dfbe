"""Put a patient's model in a cable, and match their measured conduction velocity."""

import myokit

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000, duration=1)
result = mb.calibrate(protocol, {"APA": 102, "RMP": -77, "APD20": 30, "APD50": 102, "APD90": 216})

# Given a velocity in m/s, the cable finds the diffusion coefficient. It then gives premature
# stimuli for the refractory period and the restitution of the velocity.
cable = mb.cable(result, velocity=0.6)
print(cable.report())
print(f"\nA re-entrant wave needs a path of about {cable.wavelength:.0f} mm.")

cable.save("cable", overwrite=True)  # tables, a figure and report.html
