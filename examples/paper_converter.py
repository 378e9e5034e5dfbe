"""Convert one of the paper's cases by its own method, and then refine it on the simulation."""

import myokit_bocf as mb

# Figure 5b. These durations are times above the fixed voltages in mb.paper.LEVELS.
crn = {"APA": 107.14, "APD90": 106.8, "APD50": 66.02, "APD40": 53.19, "APD20": 23.21}

published = mb.paper.convert(crn)
refined = mb.paper.convert(crn, refine=True)

print(f"{'':5} {'CRN':>6} {'Cubics':>7} {'Refined':>8}")
for name, target in crn.items():
    print(f"{name:5} {target:6.1f} {published.features[name]:7.1f} {refined.features[name]:8.1f}")
refined.save("figure-5b.mmt")

# The appendix's semi-analytical solution, for the same three time scales.
reduced = mb.paper.reduced_beat(**refined.params.valuesdict())
print(f"The reduced model peaks at {max(reduced['membrane.V']):.1f} mV.")
