/* The rules of rhythm.py, which explains them and supplies the numbers. */

static int upstrokes(const Beat *beat, real repolarized, real excited)
{
    int count = 0, ready = 0;
    for (const Knot *k = beat->knots; k < beat->knots + beat->count; k++) {
        if (k->v < repolarized)
            ready = 1;
        else if (ready && k->v > excited)
            count++, ready = 0;
    }
    return count;
}

static int rhythm_of(const Beat *beats, int count, int pattern, real rest)
{
    real peak = -INFINITY, last = -INFINITY, weakest = INFINITY, strongest = 0;
    for (const Beat *beat = beats; beat < beats + count; beat++) {
        const Knot *k = beat->knots;
        real top = k[0].v;
        for (int n = 0; n < beat->count; n++)
            top = larger(top, k[n].v), rest = smaller(rest, k[n].v);
        peak = larger(peak, top), last = larger(last, k[beat->count - 1].v);
        weakest = smaller(weakest, top - k[0].v), strongest = larger(strongest, top - k[0].v);
    }
    const real height = peak - rest;
    if (height < LEAST_AMPLITUDE)
        return BLOCK;
    const real repolarized = rest + REPOLARIZED * height, excited = rest + CAPTURED * height;
    for (const Beat *beat = beats; beat < beats + count; beat++)
        if (upstrokes(beat, repolarized, excited) > 1)
            return IRREGULAR;
    if (last > repolarized)
        return NO_REPOLARIZATION;
    return weakest < larger(LEAST_AMPLITUDE, CAPTURED * strongest) ? BLOCK : pattern;
}

/* `at_pulse` is the state at the last three pulses, newest first. After one beat, two are alike. */
static int state_pattern(real at_pulse[3][N_STATES], const real *scales, real within)
{
    real over_one = 0, over_two = 0, to_come = 0;
    for (int j = 0; j < N_STATES; j++) {
        const real last = (at_pulse[0][j] - at_pulse[1][j]) / scales[j];
        const real before = (at_pulse[1][j] - at_pulse[2][j]) / scales[j];
        const real decay = before == 0 ? SLOWEST_DECAY : last / before;
        to_come = larger(to_come, real_abs(last) / (1 - smaller(larger(decay, 0), SLOWEST_DECAY)));
        over_one = larger(over_one, real_abs(last));
        over_two = larger(over_two, real_abs(last + before));
    }
    if (to_come < within)
        return REGULAR;
    return over_two < smaller(within, LASTING * over_one) ? ALTERNANS : IRREGULAR;
}

/* `durations` are the last four APD90s, the newest first. */
INLINE int duration_pattern(const real *durations)
{
    const real a = durations[0] - durations[1], b = durations[1] - durations[2];
    const int reversals = (a * b < 0) + (b * (durations[2] - durations[3]) < 0);
    if (larger(real_abs(a), real_abs(b)) > LEAST_SWING && reversals)
        return reversals == 2 ? ALTERNANS : IRREGULAR;
    return REGULAR;
}

INLINE real state_scale(real size, real covered)
{
    return larger(smaller(size, covered), larger(LEAST_SCALE * larger(size, covered), TINY));
}
