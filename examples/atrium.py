"""Fit an atrium to an activation map, and predict its beat from another pacing site."""

import numpy as np

import myokit_bocf as mb

# A made-up left atrium, with a map of 300 points and APD90 at four sites. Put your own files here.
folder = mb.example_atrium("example", overwrite=True)
mesh = mb.read_mesh(folder / "mesh.vtp")

# A spacing of 1 mm is quick. The default is finer, as slow tissue and premature beats need.
atrium = mb.calibrate_atrium(mesh, folder / "map.csv", sites=folder / "sites.csv", spacing=1)
print(atrium.report())
atrium.save("atrium.npz")  # for mb.load_atrium
atrium.save("atrium.html")

error = np.median(np.abs(atrium.velocity / mesh.fields["true_velocity"] - 1))
print(f"At half of the nodes, the velocity is within {error:.0%} of the truth.")

run = atrium.simulate(at=(0, 0, 21), frames=5)
print(run.report())
run.save("roof.gif")
