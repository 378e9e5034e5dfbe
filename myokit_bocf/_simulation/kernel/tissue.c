/* Steps the monodomain equation on coupled nodes, and notes when each fires and repolarizes.
 *
 * The steps are those of myokit.SimulationOpenCL: Euler's, or Rush and Larsen's for the gates of a
 * detailed model. A block of LANES nodes lies side by side in the vector units.
 */

/* GCC would copy the equations for each outcome of their tests, which costs a fifth more. */
#if __GNUC__ >= 12 && !defined(__clang__)
#pragma GCC optimize("no-thread-jumps")
#endif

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
#define store(counter, n) InterlockedExchange(counter, n)
#define nap() SwitchToThread()
#else
#include <time.h>
#define EXPORT
#define load(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)
#define increase(counter) __sync_add_and_fetch(counter, 1)
#define store(counter, n) __atomic_store_n(counter, n, __ATOMIC_RELEASE)
#define nap() nanosleep(&(struct timespec){0, 50000}, NULL)
#endif

#define SHARE 256   /* the nodes that are stepped at a time */
#define SPINS 20000 /* looks at a counter, some microseconds in all, before a thread naps */

/* AVX-512 picks a block's neighbors from a window of nodes at once, which saves a third of a step.
 * Elsewhere they are loaded one by one, from anywhere. */
#if defined(__AVX512F__) && !DOUBLE_PRECISION
#include <immintrin.h>
#define WINDOW (2 * LANES)
typedef uint8_t Offset;
INLINE void gather(const real *v, const Offset *offsets, real *restrict near)
{
    const __m512i picks = _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)offsets));
    const __m512 low = _mm512_loadu_ps(v), high = _mm512_loadu_ps(v + LANES);
    _mm512_storeu_ps(near, _mm512_permutex2var_ps(low, picks, high));
}
#else
#define WINDOW 0
typedef uint32_t Offset;
INLINE void gather(const real *v, const Offset *offsets, real *restrict near)
{
    EACH_LANE near[l] = v[offsets[l]];
}
#endif

/* simulation._Task has the same fields in the same order. Rows have a value for each node. */
typedef struct {
    const real *terms;         /* N_TERMS x LANES for each block, or once for all */
    const int32_t *links;      /* the first of each block */
    const int32_t *firsts;     /* each link's lowest node, or its complement for a run of nodes */
    const Offset *offsets;     /* of each lane's neighbor from that node */
    const real *weights;       /* in 1/ms */
    const real *paced;         /* a row that is 1 under an electrode, or NULL */
    real *states;              /* a row for each state, and one more for the next potential */
    real *rest, *peak, *trough; /* of the beat under way; rest is NaN between beats */
    int32_t *upstrokes;
    double *last, *previous;    /* the times of the last two upstrokes */
    double *activation, *apd90; /* a row for each of the first `beats` upstrokes */
    long *taken;                /* for each share, the steps of the sweeps that have passed it */
    double time, dt, arrival, ramp, ceiling, approach;
    int32_t blocks, is_uniform, beats, steps, sweeps;
    int32_t lag;  /* the most shares between two neighbors */
    long claimed; /* sweeps */
} Task;

EXPORT const int n_terms = N_TERMS, real_size = sizeof(real), window = WINDOW;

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

/* Sets the rate at which the neighbors charge each node of a block. */
INLINE void diffuse(const Task *t, ptrdiff_t block, const real *v, real *restrict inflow)
{
    const real *own = v + block * LANES;
    real sum[LANES] = {0};
    for (ptrdiff_t k = t->links[block]; k < t->links[block + 1]; k++) {
        const real *weights = t->weights + k * LANES;
        const ptrdiff_t first = t->firsts[k];
        real near[LANES];
        if (first < 0)
            memcpy(near, v + ~first, sizeof near);
        else
            gather(v + first, t->offsets + k * LANES, near);
        ROLLED EACH_LANE sum[l] += weights[l] * (near[l] - own[l]);
    }
    memcpy(inflow, sum, sizeof sum);
}

/* Steps a block's cells. `after` holds their inflow, and gets their next potential. */
INLINE void excite(const real *restrict terms, real *restrict states, ptrdiff_t nodes, real time,
                   real dt, const real *restrict before, real *restrict after)
{
    real y[N_STATES][LANES];
    EACH_STATE if (j != VOLTAGE) memcpy(y[j], states + j * nodes, sizeof y[j]);
    VECTORIZED EACH_LANE {
        real state[N_STATES], next[N_STATES];
        UNROLLED EACH_STATE state[j] = j == VOLTAGE ? before[l] : y[j][l];
        react(terms + l, time, dt, state, next);
        UNROLLED EACH_STATE y[j][l] = real_abs(next[j]) < TINY ? 0 : next[j]; /* denormals are slow */
        after[l] = next[VOLTAGE] + dt * after[l];
    }
    EACH_STATE if (j != VOLTAGE) memcpy(states + j * nodes, y[j], sizeof y[j]);
}

/* Keeps peaks and troughs up to date, flags the nodes to record, and tells whether there is one. */
INLINE int track(ptrdiff_t count, const real *restrict after, const real *restrict rest,
                 real *restrict peak, real *restrict trough, real arrival, int32_t *restrict events)
{
    int32_t any = 0;
    VECTORIZED for (ptrdiff_t i = 0; i < count; i++) {
        trough[i] = after[i] > peak[i] ? after[i] : smaller(after[i], trough[i]);
        peak[i] = larger(after[i], peak[i]);
        any |= events[i] = fires(after[i], rest[i], peak[i], trough[i], arrival)
            | (after[i] < level_of_apd90(rest[i], peak[i]));
    }
    return any;
}

/* Each stage has its own loop, so that the processor can overlap the work on several blocks. */
static void step_share(const Task *t, long share, const real *v, real *v_next, double time)
{
    const ptrdiff_t nodes = (ptrdiff_t)t->blocks * LANES, first = (ptrdiff_t)share * SHARE;
    const ptrdiff_t end = first + SHARE < nodes ? first + SHARE : nodes;
    const ptrdiff_t stride = t->is_uniform ? 0 : N_TERMS;
    const real dt = (real)t->dt;
    int32_t events[SHARE];

    for (ptrdiff_t i = first; i < end; i += LANES)
        diffuse(t, i / LANES, v, v_next + i);
    for (ptrdiff_t i = first; i < end; i += LANES)
        excite(t->terms + i * stride, t->states + i, nodes, (real)time, dt, v + i, v_next + i);
    for (ptrdiff_t i = first; t->paced && i < end; i++)
        if (t->paced[i]) {
            const real rate = smaller((real)t->ramp, (real)((t->ceiling - v[i]) / t->approach));
            v_next[i] = larger(v[i] + dt * rate, v_next[i]);
        }
    if (track(end - first, v_next + first, t->rest + first, t->peak + first, t->trough + first,
              (real)t->arrival, events))
        for (ptrdiff_t i = first; i < end; i++)
            if (events[i - first])
                record(t, i, v[i], v_next[i], time);
}

/* Takes the steps from `first` to before `end`, each one `lag` shares behind the one before.
 * So a share takes several steps while it is in the cache, and an atrium does not fit there.
 * After an odd number of steps, the potential is in the last row of the states. */
static void sweep(Task *t, long first, long end)
{
    const ptrdiff_t nodes = (ptrdiff_t)t->blocks * LANES;
    const long shares = (long)((nodes + SHARE - 1) / SHARE);
    real *const rows[2] = {t->states + VOLTAGE * nodes, t->states + N_STATES * nodes};
    for (long lead = 0; lead < shares + (end - 1 - first) * t->lag; lead++)
        for (long step = first, share = lead; step < end && share >= 0; step++, share -= t->lag) {
            if (share >= shares)
                continue;
            const long furthest = share + t->lag < shares ? share + t->lag : shares - 1;
            for (long spins = 0; step == first && load(t->taken + furthest) < step;)
                if (++spins > SPINS)
                    nap();
            step_share(t, share, rows[step % 2], rows[1 - step % 2], t->time + step * t->dt);
            if (step == end - 1)
                store(t->taken + share, end);
        }
}

/* Takes the task's steps, together with any other threads that call it. Each claims the next
 * sweep, and follows the one before across the tissue. One that never starts holds up nobody. */
EXPORT void run_steps(Task *t)
{
    for (int64_t k; (k = increase(&t->claimed) - 1) < t->sweeps;)
        sweep(t, (long)(k * t->steps / t->sweeps), (long)((k + 1) * t->steps / t->sweeps));
}
