"""Start a spiral wave with an S1-S2 protocol."""

import myokit_bocf as mb

# The sheet makes itself as wide as the wavelength. Less inward and more outward current shorten the
# action potential to 50 ms, so that it is small and quick.
model = mb.load_model("bocf-atrial")
model.set_value("slow_inward.tau_si", 25)
model.set_value("slow_outward.tau_so1", 50)

# S1 crosses from the left. Once the center has repolarized, S2 excites the lower left. It can
# spread up but not yet to the right, and its free end curls around.
sheet = mb.sheet(model, s2="auto")
print(sheet.report())
print(sheet.reentry.kind, sheet.reentry.cycle_length, sheet.reentry.tips[-1])

sheet.save("spiral", overwrite=True)  # see animation.gif, frames.png and maps.png
