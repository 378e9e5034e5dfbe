/* Paces many parameter sets to steady state or through a train, LANES of them side by side.
 *
 * Each lane has its own clock and step size, with error control, and takes the next parameter set as
 * soon as it is done. The arithmetic of a step is plain loops over the lanes, which compilers
 * vectorize. Events are dealt with per lane, between steps.
 *
 * A minimal model's if() switches are held fixed during a step, so that each step is smooth. A step
 * in which one should have flipped is cut short at that moment. A DETAILED model's are small jumps
 * or guards against 0 / 0, which the error control deals with.
 */
#include <stdlib.h>

#include "settings.h"

#include "real.h"
#include "task.h"

#include "beat.h"

#include "rhythm.h"

#define LANES (DETAILED ? 8 : 16) /* so that two cores share the sets of one Jacobian */
#if DETAILED && defined(__GNUC__) && !defined(__clang__) /* or GCC unrolls so short a loop instead */
#define EACH_LANE _Pragma("GCC unroll 1") for (int i = 0; i < LANES; i++)
#else
#define EACH_LANE for (int i = 0; i < LANES; i++)
#endif
#define EACH_STATE for (int j = 0; j < N_STATES; j++)
#define EACH_SWITCH for (int k = 0; k < N_SWITCHES; k++)

#define MOST_KNOTS (DETAILED ? 10000 : 400000) /* in one beat; a set that needs more has failed */
#define SHORTEST_CUT ((real)0.0005)   /* ms; lets a state that slides along a switch advance */
#define SHORTEST_STEP ((real)1e-7)    /* ms; a set that needs less has failed */
#define TRIALS 64                     /* points in each of two rounds of search for a switch */
#define FIRST_STEP ((real)0.25)       /* ms; tried when the pulse starts or ends */

typedef real Row[LANES];

/* What the equations read besides the state. Arrays have a spare row, as C has no empty ones. */
typedef struct {
    Row terms[N_TERMS + 1]; /* the parts of the equations that are constant for a parameter set */
    Row on[N_SWITCHES + 1]; /* 1 or 0: whether each of the model's inequalities is held true */
    Row pace;
} Inputs;

#include "equations.h"

/* The largest magnitude of a variable, the integral of its magnitude, and the latest one. */
typedef struct { double peak, integral, latest; } Size;

typedef struct {
    int set; /* the parameter set, or -1 if idle */
    int beats;
    int64_t first_step;
    real rest, period;
    real at_pulse[3][N_STATES]; /* the state at the last three pulses, newest first */
    real durations[4];          /* the last APD90s of a detailed model, newest first */
    Beat beat[2];               /* this beat and the one before */
} Lane;

typedef struct {
    Inputs in;
    Row y[N_STATES], slope[N_STATES], next_y[N_STATES], next_slope[N_STATES];
    Row low[N_STATES], high[N_STATES];          /* the range covered since pacing began */
    Row size[N_STATES], earlier_size[N_STATES]; /* the largest magnitude in this beat and the last */
    Row h, error, next_h, switched;
    Row time, stop; /* the time in the cycle, and when the pulse or the cycle ends */
    Row resume;     /* the step size with which to go on after a restart */
    int32_t advanced[LANES], event[LANES];
    Lane lanes[LANES];
    const Task *task;
    int next_set, end_set, busy;
    int64_t steps; /* tried so far, by every lane */
} Block;

/* ---- The step, for all lanes at once ---- */

/* Counts the switches that a lane holds the wrong way for a state. */
INLINE real wrong_switches(const Inputs *restrict in, int i, const real *state)
{
    real on[N_SWITCHES + 1], count = 0; /* GCC vectorizes this worse with integers */
    switches(in, i, state, on);
    EACH_SWITCH count += real_abs(on[k] - in->on[k][i]);
    return count;
}

/* Takes the present state into the ranges from which scales come. */
INLINE void note_ranges(Block *restrict b)
{
    if (ALL_SCALES_KNOWN)
        return;
    EACH_STATE EACH_LANE {
        b->low[j][i] = smaller(b->low[j][i], b->y[j][i]);
        b->high[j][i] = larger(b->high[j][i], b->y[j][i]);
        b->size[j][i] = larger(b->size[j][i], real_abs(b->y[j][i]));
    }
}

/* What counts as a large error in the step that was just tried. */
INLINE real error_scale(const Block *b, int j, int i)
{
    if (ALL_SCALES_KNOWN || KNOWN_SCALES[j])
        return KNOWN_SCALES[j];
    const real y = b->next_y[j][i], size = larger(b->size[j][i], b->earlier_size[j][i]);
    const real covered = larger(b->high[j][i], y) - smaller(b->low[j][i], y);
    const real scale = state_scale(larger(size, real_abs(y)), covered);
    /* A state that leaves zero as t^3 has the same relative error in any step, however short. */
    return (size == 0) & (b->h[i] < SHORTEST_CUT) ? INFINITY : scale;
}

#if DETAILED
#include "rosenbrock.h"
#else
#include "bogacki_shampine.h"
#endif

INLINE int reaches_stop(const Block *b, int i, real step)
{
    /* Rounding can make either test true without the other. */
    return (step >= b->stop[i] - b->time[i]) | (b->time[i] + step >= b->stop[i]);
}

/* Takes or rejects each ordinary step, and marks the lanes that have an event instead. */
static void conclude_ordinary_steps(Block *restrict b)
{
    EACH_LANE {
        const real h = b->h[i], next_h = b->next_h[i], resume = b->resume[i];
        const int accurate = b->error[i] <= 1;
        const int interrupted = ((b->switched[i] > 0) & (h > 0)) | reaches_stop(b, i, h);
        const int event = (accurate & interrupted) | (!accurate & (h < SHORTEST_CUT));
        const int advanced = accurate & !event;
        b->time[i] += advanced ? h : 0;
        const real following = smaller(h > 0 ? next_h : resume, b->stop[i] - b->time[i]);
        b->h[i] = event ? h : following;
        b->event[i] = event, b->advanced[i] = advanced;
    }
    EACH_STATE EACH_LANE {
        const real y = b->y[j][i], next_y = b->next_y[j][i];
        const real slope = b->slope[j][i], next_slope = b->next_slope[j][i];
        b->y[j][i] = b->advanced[i] ? next_y : y;
        b->slope[j][i] = b->advanced[i] ? next_slope : slope;
    }
}

/* ---- Between steps, one lane at a time ---- */

/* Resets the switches. The slope is then out of date, and a step of length 0 renews it. */
static void restart(Block *b, int i, real resume)
{
    real state[N_STATES], on[N_SWITCHES + 1];
    EACH_STATE state[j] = b->y[j][i], b->slope[j][i] = 0;
    /* One switch may depend on another, so repeat until none changes. */
    for (int pass = 0, changed = 1; changed && pass < N_SWITCHES; pass++) {
        switches(&b->in, i, state, on);
        changed = 0;
        EACH_SWITCH changed |= on[k] != b->in.on[k][i], b->in.on[k][i] = on[k];
    }
    b->resume[i] = resume;
    b->h[i] = 0;
}

static void start_beat(Block *b, int i)
{
    const Task *task = b->task;
    Lane *lane = &b->lanes[i];
    double period = task->period, duration = task->duration, level = task->level;
    if (task->cycles) {
        period = task->cycles[(size_t)lane->set * task->most_beats + lane->beats];
        duration = task->pulses[2 * lane->beats], level = task->pulses[2 * lane->beats + 1];
    }
    const Beat spare = lane->beat[1];
    lane->beat[1] = lane->beat[0];
    lane->beat[0] = spare;
    lane->beat->count = 0;
    lane->beats++;
    b->time[i] = 0;
    lane->period = (real)period;
    b->stop[i] = (real)duration;
    EACH_STATE b->earlier_size[j][i] = b->size[j][i], b->size[j][i] = 0;
    b->in.pace[i] = (real)level;
    restart(b, i, FIRST_STEP);
}

static void start_next_set(Block *b, int i)
{
    const Task *task = b->task;
    Lane *lane = &b->lanes[i];
    if (b->next_set == b->end_set) {
        lane->set = -1;
        b->h[i] = b->resume[i] = 0;
        b->busy--;
        return;
    }
    double constants[N_CONSTANTS];
    lane->set = b->next_set++;
    memcpy(constants, task->constants, sizeof constants);
    for (int n = 0; n < task->n_varied; n++)
        constants[task->varied[n]] = task->values[(size_t)lane->set * task->n_varied + n];
    set_terms(&b->in, i, constants);
    const double *initial = task->initial + (size_t)lane->set * N_STATES;
    EACH_STATE b->y[j][i] = (real)initial[j];
#if REST_CONSTANT >= 0
    if (!task->cycles)
        b->y[VOLTAGE][i] = (real)constants[REST_CONSTANT];
#endif
    EACH_STATE {
        lane->at_pulse[0][j] = lane->at_pulse[1][j] = b->low[j][i] = b->high[j][i] = b->y[j][i];
        b->size[j][i] = 0;
    }
    lane->rest = b->y[VOLTAGE][i];
    lane->beats = 0;
    lane->first_step = b->steps;
    start_beat(b, i);
}

static void finish_set(Block *b, int i, int rhythm)
{
    const Task *task = b->task;
    const Lane *lane = &b->lanes[i];
    const size_t set = (size_t)lane->set, width = 4 + task->n_durations + task->n_samples;
    task->rhythms[set] = rhythm;
    task->steps[set] = (int32_t)(b->steps - lane->first_step);
    EACH_STATE task->states[set * N_STATES + j] = b->y[j][i];
    if (rhythm == REGULAR && !task->cycles)
        measure(lane->beat, task, task->measured + set * width);
    start_next_set(b, i);
}

static void end_beat_of_train(Block *b, int i)
{
    const Lane *lane = &b->lanes[i];
    Task task = *b->task;
    const size_t pulse = (size_t)lane->beats - 1, row = (size_t)lane->set * task.most_beats + pulse;
    task.samples += pulse * task.n_samples;
    measure(lane->beat, &task, task.measured + row * (4 + task.n_durations + task.n_samples));
    if (lane->beats < task.most_beats)
        start_beat(b, i);
    else
        finish_set(b, i, REGULAR);
}

/* A detailed model has no steady state, so it gets all its beats, and ends at the last pulse. */
static void end_beat_of_drift(Block *b, int i)
{
    Lane *lane = &b->lanes[i];
    memmove(lane->durations + 1, lane->durations, 3 * sizeof(real));
    lane->durations[0] = smaller(apd90(lane->beat), lane->period); /* the period for a NaN */
    if (lane->beats < b->task->most_beats) {
        EACH_STATE lane->at_pulse[0][j] = b->y[j][i];
        start_beat(b, i);
        return;
    }
    int pattern = lane->beats < 4 ? REGULAR : duration_pattern(lane->durations);
    if (pattern == REGULAR && lane->durations[0] == lane->period)
        pattern = NO_REPOLARIZATION;
    EACH_STATE b->y[j][i] = lane->at_pulse[0][j];
    finish_set(b, i, rhythm_of(lane->beat, lane->beats < 4 ? 1 : 2, pattern, INFINITY));
}

static void end_beat(Block *b, int i)
{
    Lane *lane = &b->lanes[i];
    real scales[N_STATES];
    note_ranges(b);
    memmove(lane->at_pulse[1], lane->at_pulse[0], 2 * sizeof lane->at_pulse[0]);
    EACH_STATE {
        const real found = state_scale(b->size[j][i], b->high[j][i] - b->low[j][i]);
        scales[j] = KNOWN_SCALES[j] ? KNOWN_SCALES[j] : found;
        lane->at_pulse[0][j] = b->y[j][i];
    }
    const int pattern = state_pattern(lane->at_pulse, scales, (real)b->task->settled);
    if (pattern == IRREGULAR && lane->beats < b->task->most_beats) {
        start_beat(b, i);
    } else {
        const int count = pattern == REGULAR || lane->beats == 1 ? 1 : 2;
        finish_set(b, i, rhythm_of(lane->beat, count, pattern, lane->rest));
    }
}

/* Moves the end of the step back to just past the first switch, and returns the fraction kept.
 * Trying many points at once asks nothing of an inequality's sides, which may jump or be NaN. */
static real cut_at_switch(Block *b, int i)
{
    Cubic path[N_STATES];
    const real h = b->h[i];
    EACH_STATE path[j] = hermite(b->y[j][i], b->next_y[j][i], b->slope[j][i], b->next_slope[j][i], h);
    real x = 0, width = 1;
    for (int round = 0; round < 2; round++) {
        int32_t first = TRIALS - 1;
        width /= TRIALS;
        VECTORIZED for (int32_t n = 0; n < TRIALS; n++) {
            real state[N_STATES];
            EACH_STATE state[j] = cubic_value(path[j], x + (real)(n + 1) * width);
            const int32_t found = wrong_switches(&b->in, i, state) > 0 ? n : TRIALS;
            first = found < first ? found : first;
        }
        x += (real)first * width;
    }
    x = smaller(larger(x + width, SHORTEST_CUT / h), 1);
    EACH_STATE b->next_y[j][i] = cubic_value(path[j], x);
    b->next_slope[VOLTAGE][i] = cubic_slope(path[VOLTAGE], x) / h;
    return x;
}

/* No step gets past the switch in if(x > 0, sqrt(x), 0), since the side that is held is NaN beyond
 * it. Tells whether a short step along the slope does, and makes that the step. */
static int steps_over_switch(Block *b, int i)
{
    real state[N_STATES];
    EACH_STATE {
        state[j] = b->next_y[j][i] = b->y[j][i] + b->h[i] * b->slope[j][i];
        b->next_slope[j][i] = b->slope[j][i];
    }
    return !isfinite(b->error[i]) && wrong_switches(&b->in, i, state) > 0;
}

static int make_room(Beat *beat)
{
    if (beat->capacity > MOST_KNOTS)
        return 0;
    Knot *knots = realloc(beat->knots, (2 * (size_t)beat->capacity + 256) * sizeof(Knot));
    if (knots)
        beat->knots = knots, beat->capacity = 2 * beat->capacity + 256;
    return knots != NULL;
}

/* Takes the newest knot into the size of each variable. A switch has a knot on either side. */
static void note_sizes(Block *b, int i)
{
    const Lane *lane = &b->lanes[i];
    const Knot *newest = lane->beat->knots + lane->beat->count - 1;
    const double step = lane->beat->count > 1 ? newest->t - newest[-1].t : 0;
    real state[N_STATES], values[N_VARYING];
    EACH_STATE state[j] = b->y[j][i];
    varying(&b->in, i, state, values);
    Size *size = (Size *)b->task->sizes + (size_t)lane->set * N_VARYING;
    for (int n = 0; n < N_VARYING; n++, size++) {
        const double now = real_abs(values[n]);
        size->peak = now > size->peak ? now : size->peak;
        size->integral += step * (size->latest + now) / 2;
        size->latest = now;
    }
}

/* Writing the knot even if it is not to be kept avoids a branch that is hard to predict. */
INLINE void add_knot(Block *b, int i, int keep)
{
    Beat *beat = b->lanes[i].beat;
    const Knot knot = {b->time[i], b->y[VOLTAGE][i], b->slope[VOLTAGE][i]};
    beat->knots[beat->count] = knot;
    beat->count += keep;
    if (b->task->sizes && keep)
        note_sizes(b, i);
}

/* Concludes a step that ran into a switch, the end of the pulse or the cycle, or trouble. */
static void conclude_event(Block *b, int i)
{
    const real h = b->h[i];
    const int accurate = b->error[i] <= 1;
    if (!accurate && !steps_over_switch(b, i)) {
        b->h[i] = b->next_h[i];
        if (h < SHORTEST_STEP)
            finish_set(b, i, FAILED);
        return;
    }
    const int switched = accurate && b->switched[i] > 0 && h > 0;
    const real taken = switched ? h * cut_at_switch(b, i) : h;
    const int stopped = reaches_stop(b, i, taken);
    b->time[i] = stopped ? b->stop[i] : b->time[i] + taken;
    EACH_STATE b->y[j][i] = b->next_y[j][i], b->slope[j][i] = b->next_slope[j][i];
    add_knot(b, i, 1);

    if (!stopped) {
        restart(b, i, h);
    } else if (b->in.pace[i] == 0 && b->task->cycles) {
        end_beat_of_train(b, i);
    } else if (b->in.pace[i] == 0) {
        DETAILED ? end_beat_of_drift(b, i) : end_beat(b, i);
    } else {
        b->in.pace[i] = 0;
        b->stop[i] = b->lanes[i].period;
        restart(b, i, smaller(b->next_h[i], FIRST_STEP));
    }
}

static void conclude_step(Block *b, int i)
{
    Beat *beat = b->lanes[i].beat;
    if (beat->count == beat->capacity && !make_room(beat))
        finish_set(b, i, FAILED);
    else if (b->event[i])
        conclude_event(b, i);
    else
        add_knot(b, i, b->advanced[i]);
}

/* Simulates the parameter sets from `first` up to `end`. Returns 0 if memory ran out. */
#ifdef _WIN32
__declspec(dllexport)
#endif
int pace_sets(const Task *task, int first, int end)
{
    Block *b = calloc(1, sizeof(Block));
    if (!b)
        return 0;
    b->task = task, b->next_set = first, b->end_set = end, b->busy = LANES;
    EACH_LANE start_next_set(b, i);
    while (b->busy) {
        b->steps++;
        try_step(b);
        conclude_ordinary_steps(b);
        EACH_LANE if (b->lanes[i].set >= 0) conclude_step(b, i);
    }
    EACH_LANE free(b->lanes[i].beat[0].knots), free(b->lanes[i].beat[1].knots);
    free(b);
    return 1;
}
