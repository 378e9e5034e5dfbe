"""Replace the 21-state CRN model by a four-variable twin."""

import myokit_bocf as mb

# Any .mmt or CellML file can take the place of the name.
twin = mb.twin("crn-remodeled", cycle_lengths=[600, 300], pacing_time=6000)

print(twin.report())  # the twin was not fitted at 450 ms, so that row is a prediction
twin.save("crn-twin.mmt")
twin.save("crn-twin.png")
