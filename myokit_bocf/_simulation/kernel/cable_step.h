/* One step of a cable, whose cells are side by side in the vector lanes.
 *
 * The method is Heun's, with error control. Cutting a step at each switch of each cell would take
 * thousands of steps. Instead, where a switch flips within a step, the rates before and after it
 * count for their parts of the step. That keeps results smooth in the parameters.
 */
#define GHOSTS 2 /* the mirrored cells beyond each sealed end */
#define EACH_CELL for (int c = GHOSTS; c < GHOSTS + cells; c++)
#define EACH_STATE for (int j = 0; j < N_STATES; j++)
#define EACH_SWITCH for (int k = 0; k < N_SWITCHES; k++)

#define STABLE ((real)0.3)         /* diffusion bears steps of 3/8 over the conductance */
#define REJECTED ((real)4)         /* tolerances; each rejection would make results jump a little */
#define SHORTEST_STEP ((real)1e-4) /* ms; a set that needs less has failed */
#define COUNTS ((real)1e6)         /* in a tolerance: only a maximum of integers vectorizes */

typedef real Row[MOST_CELLS + 2 * GHOSTS];

typedef struct {
    int cells, stimulated;
    real conductance; /* the diffusion coefficient over the square of the spacing */
    real time, h;
    Row y[N_STATES];
} Cable;

typedef struct {
    real terms[N_TERMS + 1], tolerance, quiet;
    int rising; /* the cells whose potential rose faster than `quiet` in the last step */
    Row slope[N_STATES], margin[N_SWITCHES + 1], guess[N_STATES], next[N_STATES], inflow;
} Stepper;

static void seal(real *v, int cells)
{
    for (int g = 0; g < GHOSTS; g++)
        v[GHOSTS - 1 - g] = v[GHOSTS + g], v[GHOSTS + cells + g] = v[GHOSTS + cells - 1 - g];
}

/* Of fourth order, which needs less than half the cells that Myokit's three points do. */
INLINE real curvature(const real *v)
{
    const real near = (v[-1] - v[0]) + (v[1] - v[0]), far = (v[-2] - v[0]) + (v[2] - v[0]);
    return near * (real)(4.0 / 3) - far * (real)(1.0 / 12);
}

/* Takes Euler's step, to `guess`. */
static void predict(Stepper *restrict s, Cable *restrict cable, real pace, real h)
{
    const int cells = cable->cells, electrode = GHOSTS + cable->stimulated;
    int32_t rising = 0;
    seal(cable->y[VOLTAGE], cells);
    VECTORIZED EACH_CELL {
        real state[N_STATES], rate[N_STATES], margin[N_SWITCHES + 1];
        EACH_STATE state[j] = cable->y[j][c];
        rates(s->terms, c < electrode ? pace : 0, state, rate, margin);
        const real inflow = cable->conductance * curvature(cable->y[VOLTAGE] + c);
        rate[VOLTAGE] += s->inflow[c] = inflow;
        EACH_STATE s->slope[j][c] = rate[j], s->guess[j][c] = state[j] + h * rate[j];
        EACH_SWITCH s->margin[k][c] = margin[k];
        rising += rate[VOLTAGE] > s->quiet;
    }
    s->rising = rising;
}

/* Improves that to `next`, and returns the largest error in tolerances. */
static real correct(Stepper *restrict s, const Cable *restrict cable, real pace, real h)
{
    const int cells = cable->cells, electrode = GHOSTS + cable->stimulated;
    const real per_error = COUNTS / s->tolerance;
    int32_t worst = 1;
    seal(s->guess[VOLTAGE], cells);
    VECTORIZED EACH_CELL {
        real state[N_STATES], rate[N_STATES], margin[N_SWITCHES + 1], change[N_STATES];
        EACH_STATE state[j] = s->guess[j][c];
        rates(s->terms, c < electrode ? pace : 0, state, rate, margin);
        rate[VOLTAGE] += s->inflow[c];

        real after = 1, before = -1, smooth = 1, error = 0; /* without a switch, each counts half */
        EACH_SWITCH {
            const real earlier = s->margin[k][c];
            const int flipped = (earlier < 0) != (margin[k] < 0);
            after = flipped ? margin[k] : after, before = flipped ? earlier : before;
            smooth = flipped ? 0 : smooth;
        }
        const real rest_of_step = h * after / (after - before);
        EACH_STATE change[j] = rest_of_step * (rate[j] - s->slope[j][c]);
        /* Diffusion always counts half, or it would turn unstable among cells near a switch. */
        const real inflow = cable->conductance * curvature(s->guess[VOLTAGE] + c);
        change[VOLTAGE] += h / 2 * (inflow - s->inflow[c]);
        EACH_STATE {
            const real y = state[j] + change[j];
            const real scale = KNOWN_SCALES[j] ? KNOWN_SCALES[j] : 1 + real_abs(cable->y[j][c]);
            s->next[j][c] = real_abs(y) < TINY ? 0 : y; /* denormal numbers are slow */
            error += real_abs(change[j]) * (1 / scale);
        }
        const int32_t counts = (int32_t)smaller(smooth * error * per_error, 100 * COUNTS); /* or NaN */
        worst = counts > worst ? counts : worst;
    }
    return (real)worst / COUNTS;
}

/* Takes one step, but not beyond `until`. Returns 0 if no step is short enough. */
static int step(Stepper *s, Cable *cable, real pace, real until)
{
    while (cable->h >= SHORTEST_STEP) {
        const real usual = smaller(cable->h, STABLE / cable->conductance);
        const real left = until - cable->time, h = smaller(usual, left);
        predict(s, cable, pace, h);
        const real error = correct(s, cable, pace, h);
        const real factor = larger(1 / real_sqrt(error), (real)0.2);
        cable->h = smaller(h * factor, (real)1.5 * usual);
        if (error < REJECTED) {
            EACH_STATE memcpy(cable->y[j] + GHOSTS, s->next[j] + GHOSTS, cable->cells * sizeof(real));
            cable->time = h < left ? cable->time + h : until;
            cable->h = h < left ? cable->h : usual; /* a last scrap of a step tells nothing */
            return 1;
        }
    }
    return 0;
}
