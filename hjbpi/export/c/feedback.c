/* Wrapped or clamped into the range. NaN stays NaN, and so becomes an infinite angle. */
static double nearest_coordinate(const Ruler *ruler, double x)
{
    if (ruler->periodic && !(ruler->lower <= x && x < ruler->upper)) {
        const double period = ruler->upper - ruler->lower, offset = fmod(x - ruler->lower, period);
        return ruler->lower + (offset < 0.0 ? offset + period : offset);
    }
    return x < ruler->lower ? ruler->lower : x > ruler->upper ? ruler->upper : x;
}

void ${prefix}_control(const double *x, double *u)
{
    double nearest[STATES], linear[CONTROLS];
    double p[STATES] = {0.0}, f[STATES] = {0.0}, g[STATES][CONTROLS] = {{0.0}}, q[CONTROLS] = {0.0};
    for (int axis = 0; axis < STATES; axis++) {
        nearest[axis] = nearest_coordinate(&rulers[axis], x[axis]);
        if (isnan(nearest[axis])) {
            for (int j = 0; j < CONTROLS; j++) u[j] = NAN;
            return;
        }
    }
    coefficients(nearest, f, g, q);
#if COLUMNS
    interpolate(nearest, p);
#endif
    /* A coefficient counts as zero where it is undefined, so that u stays in U. */
    for (int j = 0; j < CONTROLS; j++) {
        linear[j] = isfinite(q[j]) ? q[j] : 0.0;
        for (int axis = 0; axis < STATES; axis++) linear[j] += isfinite(g[axis][j]) ? g[axis][j] * p[axis] : 0.0;
    }
#if SEPARATES
    clip(linear, u);
#else
    minimise(linear, NULL, NULL, 0, u);
#endif
#if WALLS
    keep_inside(nearest, f, g, linear, u);
#endif
}
