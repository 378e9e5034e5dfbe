"""Start a spiral wave with an S1-S2 protocol."""

import myokit_bocf as mb

# A spiral needs a sheet about as wide as the wavelength. Less inward and more outward current
# shorten the action potential to 50 ms, so that a small sheet will do.
model = mb.load_model("bocf-atrial")
model.set_value("slow_inward.tau_si", 25)
model.set_value("slow_outward.tau_so1", 50)

# S1 crosses from the left. Once the center has repolarized, S2 excites the lower left. It can
# spread up but not yet to the right, and its free end curls around.
sheet = mb.sheet(model, size=30, s2="auto", duration=250, progress=True)
print(sheet.report())

sheet.save("spiral", overwrite=True)  # see animation.gif and frames.png
