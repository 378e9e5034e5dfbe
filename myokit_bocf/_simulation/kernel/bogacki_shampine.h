/* One step of a minimal model, for all lanes at once: Bogacki and Shampine's explicit 3(2) pair. */

INLINE void evaluate(const Inputs *restrict in, Row *restrict y, Row *restrict slope)
{
    VECTORIZED EACH_LANE {
        real state[N_STATES], rate[N_STATES];
        EACH_STATE state[j] = y[j][i];
        rates(in, i, state, rate);
        EACH_STATE slope[j][i] = rate[j];
    }
}

static void try_step(Block *restrict b)
{
    Row k2[N_STATES], k3[N_STATES];
    const real per_tolerance = (real)(1 / b->task->tolerance);

    note_ranges(b);
    EACH_STATE EACH_LANE b->next_y[j][i] = b->y[j][i] + b->h[i] * (real)0.5 * b->slope[j][i];
    evaluate(&b->in, b->next_y, k2);
    EACH_STATE EACH_LANE b->next_y[j][i] = b->y[j][i] + b->h[i] * (real)0.75 * k2[j][i];
    evaluate(&b->in, b->next_y, k3);
    EACH_STATE EACH_LANE {
        const real mean = (2 * b->slope[j][i] + 3 * k2[j][i] + 4 * k3[j][i]) * (real)(1.0 / 9);
        const real y = b->y[j][i] + b->h[i] * mean;
        b->next_y[j][i] = real_abs(y) < TINY ? 0 : y; /* denormal numbers are slow */
    }
    evaluate(&b->in, b->next_y, b->next_slope);

    EACH_LANE b->error[i] = (real)1e-4;
    EACH_STATE EACH_LANE {
        const real gap = -5 * b->slope[j][i] + 6 * k2[j][i] + 8 * k3[j][i] - 9 * b->next_slope[j][i];
        b->error[i] += real_abs(gap) * b->h[i] * (per_tolerance / (72 * error_scale(b, j, i)));
    }
    EACH_LANE {
        /* The fourth root stands in for the usual third, which would not vectorize. */
        const real factor = (real)0.9 / real_sqrt(real_sqrt(b->error[i]));
        b->next_h[i] = b->h[i] * larger(factor, (real)0.2); /* a NaN error gives 0.2 */
    }
    EACH_LANE {
        real state[N_STATES];
        EACH_STATE state[j] = b->next_y[j][i];
        b->switched[i] = wrong_switches(&b->in, i, state);
    }
}
