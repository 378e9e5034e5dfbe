"""What a human atrial cell is expected to be like, before any data."""

# fmt: off
# The spread is the standard deviation of the natural logarithm, but for V_rest, where it is in mV.
ATRIAL_PRIOR = {
    # name          reference  spread  low    high
    "V_rest":       (-75.0,    8.0,    -130,  -20),
    "tau_fi":       (0.085,    0.55,   0.002, 2),
    "u_u":          (1.17,     0.15,   0.6,   2.4),
    "tau_v_plus":   (2.0,      0.5,    0.3,   40),
    "tau_si":       (10.0,     0.5,    0.5,   200),
    "tau_w_plus":   (200.0,    0.5,    20,    3000),
    "tau_s2":       (8.0,      0.5,    0.5,   100),
    "u_s":          (0.8,      0.2,    0.2,   1.5),
    "k_s":          (2.2,      0.3,    0.5,   15),
    "tau_so1":      (150.0,    0.5,    10,    2000),
    "tau_so2":      (5.0,      0.6,    0.3,   100),
    "u_so":         (0.5,      0.2,    0.2,   1.5),
    "k_so":         (4.0,      0.35,   0.5,   15),
    "tau_o2":       (58.0,     0.5,    3,     400),
    "theta_w":      (0.18,     0.2,    0.11,  0.29),
    "tau_w1_minus": (80.0,     0.8,    5,     2000),
    "tau_w2_minus": (28.0,     0.8,    2,     2000),
    "w_inf_star":   (0.9,      0.3,    0.1,   1),
    "tau_v1_minus": (16.3,     0.8,    1,     500),
    "tau_o1":       (250.0,    0.8,    5,     2000),
}
# fmt: on

# These shape the recovery between beats, which only data at several rates can tell.
RECOVERY = ("tau_w1_minus", "tau_w2_minus", "w_inf_star", "tau_v1_minus", "tau_o1")
SHAPE = tuple(name for name in ATRIAL_PRIOR if name not in RECOVERY)
