"""Map APD90 over two time scales: 10,000 cells, each paced to steady state."""

import matplotlib.pyplot as plt
import myokit
import numpy as np

import myokit_bocf as mb

protocol = myokit.pacing.blocktrain(period=1000 / 3, duration=3.5)
tau_si, tau_so1 = np.linspace(4, 22, 100), np.linspace(40, 130, 100)
swept = mb.sweep(protocol, {"tau_si": tau_si, "tau_so1": tau_so1[:, None]})
print(swept)

plt.colorbar(plt.pcolormesh(tau_si, tau_so1, swept["APD90"]), label="APD90 (ms)")
plt.title("Blank where there is no 1:1 beat")
plt.xlabel("tau_si (ms)")
plt.ylabel("tau_so1 (ms)")
plt.savefig("sweep.png")
