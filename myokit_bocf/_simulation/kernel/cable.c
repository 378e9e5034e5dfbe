/* Paces a cable for each parameter set, and gives it premature pulses.
 *
 * It follows _experiments/cable, which does the same on Myokit: a wave travels on a fine grid, and
 * the plateau and the rest are on a coarse one. Times count from the last pulse.
 */
#include <stddef.h>
#include <stdlib.h>

#include "settings.h"

#include "real.h"

/* batched_cable._Task has the same fields in the same order. Arrays have a row for each set. */
typedef struct {
    const double *constants; /* the value of every constant */
    const double *initial;   /* a lone cell's state at its pulse */
    const double *intervals; /* from S1 to each S2, rising; NaN for none */
    const double *fractions, *levels, *samples; /* what to measure, as in task.h */
    double *measured;   /* out, for each beat: the velocity, and then what beat.h measures */
    double *refractory; /* out, then in: the last time found refractory, and the coarse state then */
    double period, duration, level, tolerance, length, diffusion;
    double arrival, quiet, steady, resolution;
    int32_t n_durations, n_samples, n_intervals, fine_cells, coarse_cells, most_beats;
} Task;

#include "beat.h"

#include "cable_equations.h"

#include "cable_step.h"

/* Places are in tenths of the length. The first tenth is stimulated. */
#define FIRST_TIMED 3
#define MIDDLE 5
#define LAST_TIMED 7
#define FAR_END 10
#define ESCAPED 4 /* a wave that gets this far goes on, as the tissue ahead has rested longer */

#define FIRST_STEP ((real)0.02) /* ms */
#define LEAST_WAIT ((real)3)    /* ms after the pulse, for a slow upstroke to start */
#define FIRST_STRIDE ((real)12) /* ms; the refractory period is usually this near to APD90 */
#define LANES 8                 /* cells beyond a multiple of this would not vectorize */
#define MOST_KNOTS 400000
#define APD90 4 /* its place among the measures: the task's first duration */

typedef struct {
    const Task *task;
    Stepper stepper;
    Cable fine, now, refractory, tried; /* the last three are coarse */
    Beat beat;                          /* the potential in mid-cable */
    real arrival_level, arrivals[FAR_END + 1];
} Run;

static void lay_out(Cable *cable, const Task *task, int cells)
{
    cable->cells = cells, cable->stimulated = cells / 10;
    cable->conductance = (real)(task->diffusion * pow(cells / task->length, 2));
    cable->time = 0, cable->h = FIRST_STEP;
}

static void copy(Cable *to, const Cable *from)
{
    memcpy(to, from, offsetof(Cable, y));
    EACH_STATE memcpy(to->y[j], from->y[j], (from->cells + GHOSTS) * sizeof(real));
}

static void refine(Cable *fine, Cable *coarse)
{
    const real ratio = (real)coarse->cells / (real)fine->cells;
    EACH_STATE {
        seal(coarse->y[j], coarse->cells);
        for (int c = 0; c < fine->cells; c++) {
            const real place = ((real)c + (real)0.5) * ratio - (real)0.5 + GHOSTS;
            const real *left = coarse->y[j] + (int)place;
            fine->y[j][GHOSTS + c] = left[0] + (place - (real)(int)place) * (left[1] - left[0]);
        }
    }
}

static void coarsen(Cable *coarse, const Cable *fine)
{
    const int ratio = fine->cells / coarse->cells;
    coarse->time = fine->time, coarse->h = fine->h;
    EACH_STATE for (int c = 0; c < coarse->cells; c++) {
        real sum = 0;
        for (int i = 0; i < ratio; i++)
            sum += fine->y[j][GHOSTS + c * ratio + i];
        coarse->y[j][GHOSTS + c] = sum / (real)ratio;
    }
}

/* Takes a step, and notes mid-cable as it was before. That lies between two cells, whose mean
 * would blur an upstroke, but suits the rest. */
static int recorded_step(Run *r, Cable *cable, real pace, real until)
{
    const int left = GHOSTS + MIDDLE * cable->stimulated - 1, right = left + (cable != &r->fine);
    const real *v = cable->y[VOLTAGE], *slope = r->stepper.slope[VOLTAGE];
    const real time = cable->time, voltage = (v[left] + v[right]) / 2;
    if (r->beat.count == MOST_KNOTS || !step(&r->stepper, cable, pace, until))
        return 0;
    r->beat.knots[r->beat.count++] = (Knot){time, voltage, (slope[left] + slope[right]) / 2};
    return 1;
}

/* Stimulates a cable, and tells whether the wave arrives at `goal`. One that reaches the far end
 * is followed until it has left, and the cable is then as the wave left it. */
static int launch(Run *r, Cable *coarse, int goal)
{
    const Task *task = r->task;
    const real pulse = (real)task->duration;
    Cable *fine = &r->fine;
    lay_out(fine, task, task->fine_cells);
    refine(fine, coarse);
    if (goal < MIDDLE)
        fine->cells = (MIDDLE * fine->stimulated + LANES - 1) / LANES * LANES;
    r->beat.count = 0;
    int next = 2;
    do {
        const int place = next < goal ? next : goal;
        const real *probe = fine->y[VOLTAGE] + GHOSTS + place * fine->stimulated - 1;
        const real time = fine->time, below = r->arrival_level - *probe;
        const real pace = time < pulse ? (real)task->level : 0;
        if (time >= task->period || !recorded_step(r, fine, pace, pace ? pulse : INFINITY))
            return 0;
        const real above = *probe - r->arrival_level;
        if (next <= goal && below > 0 && above >= 0)
            r->arrivals[next++] = time + (fine->time - time) * below / (below + above);
        if (next > goal && goal < FAR_END)
            return 1;
    } while (fine->time < pulse + LEAST_WAIT || r->stepper.rising);
    if (next > goal)
        coarsen(coarse, fine);
    return next > goal;
}

static int wait_until(Run *r, Cable *cable, real time)
{
    while (cable->time < time)
        if (!step(&r->stepper, cable, 0, time))
            return 0;
    return 1;
}

static real velocity(const Run *r)
{
    real moment = 0, spread = 0; /* the slope of a line through the arrivals */
    for (int place = FIRST_TIMED; place <= LAST_TIMED; place++) {
        moment += (real)(place - MIDDLE) * r->arrivals[place];
        spread += (real)((place - MIDDLE) * (place - MIDDLE));
    }
    return (real)r->task->length / 10 * spread / moment;
}

/* Follows the wave that was just launched until mid-cable has shown all that is to be measured. */
static int measure_wave(Run *r, Cable *cable, double *out)
{
    const Task *task = r->task;
    const Knot *k = r->beat.knots;
    int foot = 0, top;
    for (int i = 0; i < r->beat.count && k[i].t < r->arrivals[MIDDLE]; i++)
        foot = k[i].v < k[foot].v ? i : foot; /* it may still be repolarizing at the pulse */
    Beat beat = {r->beat.knots + foot, r->beat.count - foot, 0};
    const real peak = peak_voltage(&beat, &top);
    real lowest = peak, last = 0;
    for (int i = 0; i < task->n_durations; i++)
        lowest = smaller(lowest, peak - (real)task->fractions[i] * (peak - k[foot].v));
    if (task->n_samples)
        last = r->arrivals[MIDDLE] + (real)task->samples[task->n_samples - 1] + LEAST_WAIT;
    const real limit = 2 * (real)task->period;
    while (cable->time < limit && (k[r->beat.count - 1].v >= lowest || cable->time < last))
        if (!recorded_step(r, cable, 0, limit))
            return 0;
    beat.count = r->beat.count - foot;
    out[0] = velocity(r);
    measure(&beat, task, out + 1);
    return 1;
}

/* Paces until the velocity and APD90 repeat. The last wave has then just left `r->refractory`. */
static int settle(Run *r, double *out)
{
    const Task *task = r->task;
    double speed = NAN, duration = NAN;
    for (int beat = 0; beat < task->most_beats; beat++) {
        if (!launch(r, &r->now, FAR_END))
            return 0;
        copy(&r->refractory, &r->now);
        if (!measure_wave(r, &r->now, out))
            return 0;
        if (fabs(out[0] / speed - 1) < task->steady && fabs(out[1 + APD90] / duration - 1) < task->steady)
            return 1;
        speed = out[0], duration = out[1 + APD90];
        if (r->now.time > task->period)
            copy(&r->now, &r->refractory);
        if (!wait_until(r, &r->now, (real)task->period))
            return 0;
    }
    return 0;
}

/* Advances `r->refractory` to the last time at which a pulse starts no wave. */
static void find_refractory_period(Run *r, real time)
{
    real excitable = (real)r->task->period, stride = FIRST_STRIDE;
    while (excitable - r->refractory.time > r->task->resolution) {
        copy(&r->tried, &r->refractory);
        time = larger(smaller(time, excitable), r->refractory.time);
        if (!wait_until(r, &r->tried, time))
            return;
        if (launch(r, &r->tried, ESCAPED))
            excitable = time;
        else
            copy(&r->refractory, &r->tried);
        time = larger(smaller((r->refractory.time + excitable) / 2, time + stride), time - stride);
        stride *= 2;
    }
}

static int measures(const Task *task) { return 5 + task->n_durations + task->n_samples; }

static void pace_set(Run *r, size_t set)
{
    const Task *task = r->task;
    const int cells = task->coarse_cells;
    double *out = task->measured + set * measures(task);
    double *saved = task->refractory + set * (1 + N_STATES * cells);
    EACH_STATE EACH_CELL r->now.y[j][c] = (real)task->initial[set * N_STATES + j];
    if (!settle(r, out)) {
        for (int i = 0; i < measures(task); i++)
            out[i] = NAN;
    } else if (task->resolution > 0) {
        find_refractory_period(r, (real)out[1 + APD90]);
        *saved++ = r->refractory.time;
        EACH_STATE EACH_CELL *saved++ = r->refractory.y[j][c];
    }
}

static void interrupt_set(Run *r, size_t set)
{
    const Task *task = r->task;
    const int cells = task->coarse_cells;
    const double *saved = task->refractory + set * (1 + N_STATES * cells);
    r->now.time = (real)*saved++;
    EACH_STATE EACH_CELL r->now.y[j][c] = (real)*saved++;
    for (size_t n = set * task->n_intervals; n < (set + 1) * task->n_intervals; n++) {
        if (!(task->intervals[n] >= r->now.time) || !wait_until(r, &r->now, (real)task->intervals[n]))
            return;
        copy(&r->tried, &r->now);
        if (launch(r, &r->tried, FAR_END))
            measure_wave(r, &r->tried, task->measured + n * measures(task));
    }
}

/* Simulates the sets from `first` up to `end`: their S2s if the task has any, and else their S1s.
 * Returns 0 if memory ran out. */
#ifdef _WIN32
__declspec(dllexport)
#endif
int pace_sets(const Task *task, int first, int end)
{
    Run *r = malloc(sizeof(Run));
    Knot *knots = malloc(MOST_KNOTS * sizeof(Knot));
    const int ready = r && knots;
    for (size_t set = first; ready && set < (size_t)end; set++) {
        r->task = task, r->beat.knots = knots;
        r->stepper.tolerance = (real)task->tolerance, r->stepper.quiet = (real)task->quiet;
        r->arrival_level = (real)(task->initial[set * N_STATES + VOLTAGE] + task->arrival);
        set_terms(r->stepper.terms, task->constants + set * N_CONSTANTS);
        lay_out(&r->now, task, task->coarse_cells);
        if (!isnan(r->arrival_level))
            (task->n_intervals ? interrupt_set : pace_set)(r, set);
    }
    free(r), free(knots);
    return ready;
}
