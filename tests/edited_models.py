"""Edits of the shipped model, as users make them."""

import myokit
import numpy as np

import myokit_bocf as mb

PROTOCOL = myokit.pacing.blocktrain(period=1000, duration=1)

# Factors near 1, each with a trap for the kernel's arithmetic. {a} is a level of u, {k} is large.
FACTORS = [
    "0.8 + 0.6 * exp({k} * u) / (exp({k} * u) + exp({k} * {a}))",
    "0.8 + 0.4 / (1 + exp(20 * {k} * (u - {a})))",
    "1 + 0.3 * (1e-50 * u) * 1e50",
    "1 + 0.2 * (u - {a}) / (exp(u - {a}) - 1)",
    "1 + ((u + 1e9) - 1e9) / 4",
    "if(u > {a}, if(log(u - {a}) > -2, 1.3, 0.7), 1)",
    "if(log(u - {a}) < -2, 1.3, 0.9)",
    "if(not (sqrt({a} - u) >= 0.3), 1.2, 0.8)",
    "if(u > {a}, 1 + sqrt(u - {a}), 1)",
    "if(u < {a}, 1 - ({a} - u)^1.5, 1)",
    "if(u > -1, 1.1, 1 / (u - u))",
    "if(1 / (u - {a}) > 5, 1.3, 0.9)",
    "if(exp(10 * {k} * u) > exp({k} * {a}), 1.2, 0.7)",
    "if(abs(u - {a}) < 0.004, 0.2, 1)",
    "if(u > {a} and u <= {a} + 0.1 or engine.pace == 1, 1.3, 1)",
    "if(if(u < {a}, 1, 0) != 0, 0.8, 1.1)",
    "if(floor(4 * u) == 2, 1.3, 0.9)",
    "if(ceil(5 * u) > 2, 0.8, 1.1)",
    "0.8 + floor(6 * u) / 10",
    "0.9 + u % {a} / 2 + u // {a} / 20",
    "1 + (u - {a})^3 - (u + 1)^-2 / 4",
    "0.7 + {a}^u / 2 + abs(u - {a})^0.5 / 4",
    "1 + atan({k} * (u - {a})) / 8 + sin(9 * u) / 9",
    "0.8 + log10(2 + u) / 3 + log(2 + u, 7) / 3",
    "1 + 0.5 * exp(-((u - {a}) / 0.02)^2)",
    "if(dot(slow_inward.s) < 0, 0.9, 1.1)",
]


def scaled_current(factor, current="slow_inward.i_si", model=None):
    """Return the model with a current multiplied by a factor, in which u is the potential."""
    model = model or mb.load_model()
    variable = model.get(current)
    variable.set_rhs(f"{variable.rhs().code(variable.parent())} * ({factor})")
    return model


def with_pool(model, size, offset, tau, initial):
    """Add a pool that the slow inward current fills, and that weakens it.

    Its state is `offset` plus `size` times its content, so neither of them changes the beat.
    """
    pool = model.get("slow_inward").add_variable("pool")
    pool.promote(initial)
    content = f"(pool - {offset}) / {size}"
    pool.set_rhs(f"{size} * (400 * J_si + 1 - ({content})^2) / {tau}")
    return scaled_current(f"1.5 / (1 + {content} / 2)", model=model)


def random_edit(seed):
    """Return a model with two random factors and perhaps a pool, and those edits in words."""
    random, model, edits = np.random.default_rng(seed), mb.load_model(), []
    for current in ("slow_inward.i_si", "slow_outward.i_so"):
        level, steepness = round(random.uniform(0.2, 0.7), 3), random.integers(100, 300)
        edits.append(str(random.choice(FACTORS)).format(a=level, k=steepness))
        scaled_current(edits[-1], current, model)
    if random.random() < 0.5:
        size, start = 10.0 ** random.integers(-15, 15), random.choice([0, 1, 30])
        with_pool(model, size, 0, round(10 ** random.uniform(1, 3.6)), size * start)
        edits.append(f"a pool of size {size:g} from {start}")
    return model, edits
