/* One step of a stiff model, for all lanes at once.
 *
 * The method is RODAS, of order 4 and L-stable (Hairer and Wanner 1996, Solving Ordinary
 * Differential Equations II, section VI.4). Each stage solves a linear system with the exact
 * Jacobian, so it needs no iteration, and every lane does the same arithmetic. Fast gates, buffers
 * and Markov chains are all alike to it. stiff.py writes the equations, and the elimination
 * in a fixed order. A pivot near zero gives a large error, and so a shorter step.
 */

#define STAGES 6
#define GAMMA 0.25
#define LENIENCE 5    /* on the tolerance, since the estimate is that of a method of order 3 */
#define MOST_GROWTH 5 /* of the step; a longer one could pass over the start of an upstroke */

/* The weights of earlier stages in a stage's state, and in its right-hand side. The last stage
 * is both the last correction and the estimate of the error. */
static const real IN_STATE[STAGES][STAGES] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1},
};
static const real IN_SYSTEM[STAGES][STAGES] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
};

static void evaluate(const Inputs *restrict in, Row *restrict y, Row *restrict rate)
{
    VECTORIZED EACH_LANE rates(in, i, y, 0, rate);
}

static void evaluate_voltage(const Inputs *restrict in, Row *restrict y, Row *restrict rate)
{
    VECTORIZED EACH_LANE voltage_rate(in, i, y, 0, rate);
}

static void linearize(Block *restrict b, Row *restrict rate, Row *restrict lu)
{
    VECTORIZED EACH_LANE rates_and_factors(&b->in, i, b->y, GAMMA * b->h[i], rate, lu);
}

static void solve(Row *restrict lu, Row *restrict x)
{
    VECTORIZED EACH_LANE solve_lane(i, lu, x);
}

/* The first stage starts with the rates at the present state. */
INLINE void take_stage(Block *restrict b, Row *restrict lu, Row (*restrict stages)[N_STATES], int s)
{
    if (s) {
        EACH_STATE VECTORIZED EACH_LANE {
            real y = b->y[j][i];
            for (int e = 0; e < s; e++)
                y += IN_STATE[s][e] * stages[e][j][i];
            b->next_y[j][i] = y;
        }
        evaluate(&b->in, b->next_y, stages[s]);
    }
    EACH_STATE VECTORIZED EACH_LANE {
        real sum = b->h[i] * stages[s][j][i];
        for (int e = 0; e < s; e++)
            sum += IN_SYSTEM[s][e] * stages[e][j][i];
        stages[s][j][i] = GAMMA * sum;
    }
    solve(lu, stages[s]);
}

static void try_step(Block *restrict b)
{
    Row lu[N_FACTORS], stages[STAGES][N_STATES], *last = stages[STAGES - 1];
    const real per_tolerance = 1 / (LENIENCE * b->task->tolerance);

    note_ranges(b);
    linearize(b, stages[0], lu);
    take_stage(b, lu, stages, 0), take_stage(b, lu, stages, 1), take_stage(b, lu, stages, 2);
    take_stage(b, lu, stages, 3), take_stage(b, lu, stages, 4), take_stage(b, lu, stages, 5);
    EACH_STATE EACH_LANE {
        const real y = b->next_y[j][i] + last[j][i];
        b->next_y[j][i] = real_abs(y) < TINY ? 0 : y; /* denormal numbers are slow */
    }
    evaluate_voltage(&b->in, b->next_y, b->next_slope);

    EACH_LANE b->error[i] = 1e-4 + 0 * b->next_slope[VOLTAGE][i]; /* a NaN there rejects the step */
    EACH_STATE EACH_LANE b->error[i] += real_abs(last[j][i]) * per_tolerance / error_scale(b, j, i);
    EACH_LANE {
        const real factor = 0.8 / real_sqrt(real_sqrt(b->error[i]));
        b->next_h[i] = b->h[i] * smaller(larger(factor, 0.2), MOST_GROWTH); /* 0.2 after a NaN */
    }
}
