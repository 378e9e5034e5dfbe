/* Steps the monodomain equation on coupled nodes, and notes when each fires and repolarizes.
 *
 * The steps are those of myokit.SimulationOpenCL: Euler's, or Rush and Larsen's for the gates of a
 * detailed model. A block of LANES nodes lies side by side in the vector units.
 */
#include <stddef.h>

#include "settings.h"

#include "real.h"

#define LANES 16
#define EACH_LANE for (int l = 0; l < LANES; l++)
#define EACH_STATE for (int j = 0; j < N_STATES; j++)

/* GCC vectorizes a loop over lanes only if it stays a loop, and those within it do not. */
#if defined(__GNUC__)
#define UNROLLED _Pragma("GCC unroll 128")
#define ROLLED _Pragma("GCC unroll 1")
#else
#define UNROLLED
#define ROLLED
#endif

#include "tissue_equations.h"

#ifdef _WIN32
#include <windows.h>
#define EXPORT __declspec(dllexport)
#define load(counter) InterlockedOr(counter, 0)
#define increase(counter) InterlockedIncrement(counter)
#define claim(counter, n) (InterlockedCompareExchange(counter, (n) + 1, n) == (n))
#define nap() SwitchToThread()
#else
#include <time.h>
#define EXPORT
#define load(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)
#define increase(counter) __sync_fetch_and_add(counter, 1)
#define claim(counter, n) __sync_bool_compare_and_swap(counter, n, (n) + 1)
#define nap() nanosleep(&(struct timespec){0, 50000}, NULL)
#endif

#define SHARE 32    /* the blocks that a thread takes at a time */
#define SPINS 20000 /* looks at a counter, some microseconds in all, before a thread naps */

/* stepper._Task has the same fields in the same order. Rows have a value for each node. */
typedef struct {
    const real *terms;         /* N_TERMS x LANES for each block, or once for all */
    const int32_t *links;      /* where each block's neighbors and weights start, in LANES */
    const int32_t *neighbors;  /* a first one below 0 stands for a run, from its complement */
    const real *weights;       /* in 1/ms */
    const real *paced;         /* a row that is 1 under an electrode, or NULL */
    real *states;              /* a row for each state, and one more for the next potential */
    real *rest, *peak, *trough; /* of the beat under way; rest is NaN between beats */
    int32_t *upstrokes;
    double *last, *previous;    /* the times of the last two upstrokes */
    double *activation, *apd90; /* a row for each of the first `beats` upstrokes */
    double time, dt, arrival, ramp, ceiling, approach;
    int32_t blocks, is_uniform, beats, steps;
    long claimed, finished; /* shares, counted through all the steps */
} Task;

EXPORT const int n_terms = N_TERMS, real_size = sizeof(real);

/* Sets the terms of `nodes` nodes. The constants at `varied` have a row each in `values`. */
EXPORT void fill_terms(real *terms, double *constants, const int32_t *varied, int n_varied,
                       const double *values, int nodes)
{
    for (ptrdiff_t i = 0; i < nodes; i++) {
        for (ptrdiff_t k = 0; k < n_varied; k++)
            constants[varied[k]] = values[k * nodes + i];
        set_terms(terms + i / LANES * N_TERMS * LANES + i % LANES, constants);
    }
}

/* A node fires when it rises `arrival` above its trough, unless that was the notch of a beat. */
INLINE int fires(real v, real rest, real peak, real trough, real arrival)
{
    return (v > trough + arrival) & !(2 * trough > rest + peak);
}

INLINE real level_of_apd90(real rest, real peak) { return rest + (real)0.1 * (peak - rest); }

/* Notes what happened to node `i` as it went from `before` to `after` in the step from `time`. */
static void record(const Task *t, ptrdiff_t i, real before, real after, double time)
{
    const ptrdiff_t nodes = (ptrdiff_t)t->blocks * LANES, beat = t->upstrokes[i];
    const double slowness = t->dt / (after - before);
    const real repolarized = level_of_apd90(t->rest[i], t->peak[i]);
    if (fires(after, t->rest[i], t->peak[i], t->trough[i], (real)t->arrival)) {
        t->previous[i] = t->last[i];
        t->last[i] = time + slowness * (t->trough[i] + t->arrival - before);
        if (t->upstrokes[i]++ < t->beats)
            t->activation[beat * nodes + i] = t->last[i];
        t->rest[i] = t->trough[i];
        t->peak[i] = t->trough[i] = after;
    } else if (after < repolarized) {
        if (beat <= t->beats)
            t->apd90[(beat - 1) * nodes + i] = time + slowness * (repolarized - before) - t->last[i];
        t->rest[i] = NAN, t->peak[i] = INFINITY;
    }
}

static void step_block(const Task *t, int block, const real *v, real *v_next, double time)
{
    const ptrdiff_t nodes = (ptrdiff_t)t->blocks * LANES, first = (ptrdiff_t)block * LANES;
    const real *terms = t->terms + (t->is_uniform ? 0 : first * N_TERMS);
    const real dt = (real)t->dt, arrival = (real)t->arrival;
    real before[LANES], after[LANES], inflow[LANES], y[N_STATES][LANES];

    EACH_LANE before[l] = v[first + l], inflow[l] = 0;
    for (ptrdiff_t k = t->links[block]; k < t->links[block + 1]; k++) {
        const int32_t *neighbors = t->neighbors + k * LANES;
        const real *weights = t->weights + k * LANES;
        real near[LANES];
        if (neighbors[0] < 0)
            memcpy(near, v + ~neighbors[0], sizeof near);
        else
            EACH_LANE near[l] = v[neighbors[l]];
        ROLLED EACH_LANE inflow[l] += weights[l] * (near[l] - before[l]);
    }

    EACH_STATE if (j != VOLTAGE) memcpy(y[j], t->states + j * nodes + first, sizeof y[j]);
    VECTORIZED EACH_LANE {
        real state[N_STATES], next[N_STATES];
        UNROLLED EACH_STATE state[j] = j == VOLTAGE ? before[l] : y[j][l];
        react(terms + l, (real)time, dt, state, next);
        UNROLLED EACH_STATE y[j][l] = real_abs(next[j]) < TINY ? 0 : next[j]; /* denormals are slow */
        after[l] = next[VOLTAGE] + dt * inflow[l];
    }
    EACH_STATE if (j != VOLTAGE) memcpy(t->states + j * nodes + first, y[j], sizeof y[j]);

    if (t->paced) {
        EACH_LANE if (t->paced[first + l]) {
            const real rate = smaller((real)t->ramp, (real)((t->ceiling - before[l]) / t->approach));
            after[l] = larger(before[l] + dt * rate, after[l]);
        }
    }
    memcpy(v_next + first, after, sizeof after);

    real *restrict peak = t->peak + first, *restrict trough = t->trough + first;
    const real *restrict rest = t->rest + first;
    int events = 0;
    VECTORIZED EACH_LANE {
        trough[l] = after[l] > peak[l] ? after[l] : smaller(after[l], trough[l]);
        peak[l] = larger(after[l], peak[l]);
        events |= fires(after[l], rest[l], peak[l], trough[l], arrival)
            | (after[l] < level_of_apd90(rest[l], peak[l]));
    }
    if (events)
        EACH_LANE record(t, first + l, before[l], after[l], time);
}

/* Takes the task's steps, together with any other threads that call it. A thread claims a share
 * only once the step before is whole, so one that naps or never starts holds up nobody.
 * After an odd number of steps, the potential is in the last row of the states. */
EXPORT void run_steps(Task *t)
{
    const long shares = (t->blocks + SHARE - 1) / SHARE;
    const ptrdiff_t nodes = (ptrdiff_t)t->blocks * LANES;
    real *const rows[2] = {t->states + VOLTAGE * nodes, t->states + N_STATES * nodes};
    for (long spins = 0, share; (share = load(&t->claimed)) < shares * t->steps;) {
        const long step = share / shares;
        if (load(&t->finished) < step * shares) {
            if (++spins > SPINS)
                nap();
        } else if (claim(&t->claimed, share)) {
            const int first = (int)(share % shares) * SHARE;
            for (int block = first; block < first + SHARE && block < t->blocks; block++)
                step_block(t, block, rows[step % 2], rows[1 - step % 2], t->time + step * t->dt);
            increase(&t->finished);
            spins = 0;
        }
    }
}
