# A cell with restitution in closed form. The pulse lifts V to 20 mV and latches the recovery r
# in h; V then falls in a straight line, to -70 mV in h * longest ms, and drops to rest.
# So APD90 = 0.5 + longest * (1 - exp(-DI / tau)), with a 0.5 ms pulse.
TOY = """
[[model]]
name: toy
cell.V = -80
cell.r = 1
cell.h = 1

[cell]
t = 0 bind time
    in [ms]
pace = 0 bind pace
longest = 200
tau = 100
fall = 90 / (h * longest)
dot(V) = piecewise(pace > 0, (20 - V) / 0.02, V > -70, -fall, (V + 80) * (V + 70 - fall / 10))
    in [mV]
dot(r) = piecewise(pace > 0, 0, V > -70, -r, (1 - r) / tau)
dot(h) = if(pace > 0, (r + 1e-6 - h) / 0.02, 0)

[[protocol]]
1 10 0.5 1000 0
"""
