/* Measures one beat, as _features.measure_beat does, from the steps that the integrator took.
 * The voltage between two steps is the cubic that matches its value and slope at both. */

typedef struct { real t, v, slope; } Knot;

typedef struct {
    Knot *knots;
    int count, capacity;
} Beat;

/* a + b x + c x^2 + d x^3, for x from 0 to 1 */
typedef struct { real a, b, c, d; } Cubic;

INLINE Cubic hermite(real y0, real y1, real slope0, real slope1, real h)
{
    const real rise = y1 - y0, b = h * slope0, e = h * slope1;
    const Cubic cubic = {y0, b, 3 * rise - 2 * b - e, b + e - 2 * rise};
    return cubic;
}

INLINE real cubic_value(Cubic p, real x) { return p.a + x * (p.b + x * (p.c + x * p.d)); }
INLINE real cubic_slope(Cubic p, real x) { return p.b + x * (2 * p.c + x * 3 * p.d); }

INLINE Cubic segment(const Knot *k)
{
    return hermite(k[0].v, k[1].v, k[0].slope, k[1].slope, k[1].t - k[0].t);
}

/* The highest voltage, and in *top the knot nearest to it. */
static real peak_voltage(const Beat *beat, int *top)
{
    const Knot *k = beat->knots;
    real peak = k[0].v;
    *top = 0;
    for (int i = 1; i < beat->count; i++) {
        real v = k[i].v;
        if (k[i - 1].slope > 0 && k[i].slope < 0 && k[i].t > k[i - 1].t) {
            const Cubic p = segment(k + i - 1);
            const real root = real_sqrt(larger(p.c * p.c - 3 * p.d * p.b, 0));
            v = larger(v, cubic_value(p, smaller(p.b / (root - p.c), 1)));
        }
        if (v > peak) {
            peak = v;
            *top = k[i].v > k[i - 1].v ? i : i - 1;
        }
    }
    return peak;
}

static real steepest_rise(const Beat *beat, int top)
{
    const Knot *k = beat->knots;
    real steepest = k[0].slope;
    for (int i = 0; i < top; i++) {
        const Cubic p = segment(k + i);
        const real h = k[i + 1].t - k[i].t;
        steepest = larger(steepest, k[i + 1].slope);
        /* Over a tiny step, rounding dominates the cubic's curvature. */
        if (p.d < 0 && p.c > 0 && p.c < -3 * p.d && k[i + 1].v - k[i].v > (real)0.1)
            steepest = larger(steepest, cubic_slope(p, -p.c / (3 * p.d)) / h);
    }
    return steepest;
}

/* The time of the first crossing of a level after knot `start`; `sign` is 1 for a rising one. */
static real crossing(const Beat *beat, real level, real sign, int start)
{
    for (const Knot *k = beat->knots + start; k < beat->knots + beat->count - 1; k++) {
        if (sign * (k[1].v - level) <= 0 || sign * (k[0].v - level) > 0)
            continue;
        const Cubic p = segment(k);
        real x = (level - k[0].v) / (k[1].v - k[0].v);
        for (int newton = 0; newton < 3; newton++)
            x = smaller(larger(x - (cubic_value(p, x) - level) / cubic_slope(p, x), 0), 1);
        return k[0].t + x * (k[1].t - k[0].t);
    }
    return NAN;
}

/* The voltage at a time. *cursor is the knot to search from, for a series of rising times. */
static real voltage_at(const Beat *beat, real t, int *cursor)
{
    const Knot *k = beat->knots;
    if (t <= 0)
        return k[0].v;
    if (t >= k[beat->count - 1].t)
        return k[beat->count - 1].v;
    while (k[*cursor + 1].t <= t)
        ++*cursor;
    k += *cursor;
    return cubic_value(segment(k), (t - k[0].t) / (k[1].t - k[0].t));
}

INLINE real apd90(const Beat *beat)
{
    int top;
    const real rest = beat->knots[0].v, amplitude = peak_voltage(beat, &top) - rest;
    return crossing(beat, rest + amplitude / 10, -1, top) - crossing(beat, rest + amplitude / 2, 1, 0);
}

/* Writes RMP, APA, V20, dVdtmax, then the durations and the voltage samples that the task asks for. */
static void measure(const Beat *beat, const Task *task, double *out)
{
    int top, cursor = 0;
    const real rest = beat->knots[0].v, peak = peak_voltage(beat, &top), amplitude = peak - rest;
    const real activation = crossing(beat, rest + amplitude / 2, 1, 0);
    const real duration = crossing(beat, peak - (real)0.9 * amplitude, -1, top) - activation;
    *out++ = rest;
    *out++ = amplitude;
    *out++ = voltage_at(beat, activation + duration / 5, &cursor);
    *out++ = steepest_rise(beat, top);
    for (int i = 0; i < task->n_durations; i++) {
        const int fixed = !isnan(task->levels[i]);
        const real level = (real)(fixed ? task->levels[i] : peak - task->fractions[i] * amplitude);
        *out++ = crossing(beat, level, -1, top) - (fixed ? crossing(beat, level, 1, 0) : activation);
    }
    cursor = 0;
    for (int i = 0; i < task->n_samples; i++)
        *out++ = voltage_at(beat, activation + (real)task->samples[i], &cursor);
}
