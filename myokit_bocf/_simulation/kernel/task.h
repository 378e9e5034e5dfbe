/* What Python asks of the kernel. batch._Task has the same fields in the same order. */
typedef struct {
    const double *constants; /* the value of every constant */
    const int32_t *varied;   /* the constants that differ between parameter sets */
    const double *values;    /* their values, a row for each set */
    const double *initial;   /* the state from which pacing starts, a row for each set */
    const double *fractions; /* for each duration, the repolarization at which it ends... */
    const double *levels;    /* ...or the fixed voltage at which it is taken, if that is not NaN */
    const double *samples;   /* rising times after activation at which to report the voltage */
    double *measured;        /* out: a row for each set, written only for a regular rhythm */
    double *states;          /* out: the state at the last pulse, a row for each set */
    int32_t *rhythms;        /* out */
    int32_t *steps;          /* out: the steps tried for each set */
    double period, duration, level, tolerance, settled;
    int32_t n_varied, n_durations, n_samples, most_beats;

    /* A train is `most_beats` pulses, each measured whatever follows it. It has a row of `samples`
     * for each pulse, and a row of `measured` for each set and pulse. */
    const double *cycles; /* from each pulse to the next, a row for each set; NULL if no train */
    const double *pulses; /* the duration and the level of each pulse */
    double *sizes;        /* out, unless NULL: a Size for each set and varying variable, from zeros */
} Task;
