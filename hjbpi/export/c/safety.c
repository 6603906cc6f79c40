/* The safety filter. Its barrier is V, with a margin for the error of V. */
static double margin_entry(size_t node, int column);

/* The control in U that is nearest to the target. */
static void allowed_control(const double *nearest, const double *target, double *u)
{
    $projection_registers
    memcpy(r + CONTROLS, nearest, STATES * sizeof *r);
    memcpy(r + CONTROLS + STATES, target, CONTROLS * sizeof *r);
    minimise_2(r);
    memcpy(u, r, CONTROLS * sizeof *r);
}

/* The most that the barrier reaches while u is held, under any of the disturbances. */
static double danger(double t, const double *x, const double *u, double span)
{
    static const double gusts[][$opposing + 1] = $gusts, shares[] = {0.0, 0.5, 0.5, 1.0};
    static const int outputs[] = $outputs;
    $registers /* the states, the time, the controls, the disturbance, and the rates */
    const int steps = (int)fmin(ceil(span / $shortest), $most_steps);
    const double step = span / steps;
    double worst = -INFINITY;
    memcpy(r + $states + 1, u, CONTROLS * sizeof *r);
    for (size_t gust = 0; gust < sizeof gusts / sizeof *gusts; gust++) {
        double y[$states], nearest[$states + 1];
        memcpy(y, x, sizeof y);
        for (int j = 0; j < $opposing; j++) r[$states + 1 + CONTROLS + j] = gusts[gust][j];
        for (int number = 0; number < steps; number++) {
            double rate[$states] = {0.0}, move[$states] = {0.0};
            for (int stage = 0; stage < 4; stage++) { /* of Runge and Kutta */
                for (int k = 0; k < $states; k++) r[k] = y[k] + shares[stage] * step * rate[k];
                r[$states] = fmin(t + (number + shares[stage]) * step, $horizon);
$statements                for (int k = 0; k < $states; k++)
                    rate[k] = r[outputs[k]], move[k] += (stage % 3 ? 2 : 1) * step / 6 * rate[k];
            }
            for (int k = 0; k < $states; k++) {
                if (!isfinite(y[k] += move[k])) return INFINITY;
                nearest[k] = nearest_coordinate(&rulers[k], y[k]);
            }
            nearest[$states] = fmin(t + $clock_rate * (number + 1) * step, $horizon);
            const double value = read_table(value_entry, STATES, nearest, 2, -1);
            worst = fmax(worst, value + read_table(margin_entry, $states, nearest, 2, -1));
        }
    }
    return worst;
}

/* u is the projection of nominal - m grad(danger) on U, for the least m that is safe. */
void ${prefix}_safe_control(${time}const double *x, const double *nominal, double sample_time, double *u)
{
    static const double sizes[CONTROLS] = $sizes;
    const double span = fmax(sample_time, $shortest);
    double nearest[STATES], columns[COLUMNS + 1] = {0.0}, slope[CONTROLS], norm = 0.0, least = INFINITY;
    double inner[CONTROLS], outer[CONTROLS], trial[CONTROLS];
    int is_known = look_up(${t}x, nearest, columns) && !isnan(sample_time);
    for (int j = 0; j < CONTROLS; j++) is_known &= isfinite(inner[j] = nominal[j]) != 0;
    if (!is_known) {
        for (int j = 0; j < CONTROLS; j++) u[j] = NAN;
        return;
    }
    const double now = STATES > $states ? nearest[STATES - 1] : 0.0;
    allowed_control(nearest, inner, u);
    if (danger(now, x, u, span) <= 0.0) return;
    for (int j = 0; j < CONTROLS; j++) {
        memcpy(trial, u, sizeof trial);
        trial[j] = u[j] + $nudge * sizes[j], slope[j] = danger(now, x, trial, span);
        trial[j] = u[j] - $nudge * sizes[j], slope[j] = (slope[j] - danger(now, x, trial, span)) / sizes[j];
        norm = hypot(norm, slope[j]);
    }
    /* Ever further, and last the solution's own law. If none is safe, the safest. */
    for (int rung = 0; rung <= $rungs && least > 0.0; rung++) {
        for (int j = 0; j < CONTROLS; j++)
            trial[j] = inner[j] - (norm > 0.0 && isfinite(norm) ? ldexp($length, rung) * slope[j] / norm : 0.0);
        if (rung == $rungs) ${prefix}_control(${t}x, trial);
        allowed_control(nearest, trial, u);
        const double found = danger(now, x, u, span);
        if (found <= least) least = found, memcpy(outer, trial, sizeof trial);
    }
    for (int halving = 0; halving < $halvings && least <= 0.0; halving++) {
        for (int j = 0; j < CONTROLS; j++) trial[j] = (inner[j] + outer[j]) / 2;
        allowed_control(nearest, trial, u);
        memcpy(danger(now, x, u, span) <= 0.0 ? outer : inner, trial, sizeof trial);
    }
    allowed_control(nearest, outer, u);
}
