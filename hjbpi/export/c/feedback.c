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
    $registers /* the controls, the states, the derivatives of V, and all that is computed from them */
    double *nearest = r + CONTROLS;
    for (int axis = 0; axis < STATES; axis++) {
        nearest[axis] = nearest_coordinate(&rulers[axis], x[axis]);
        if (isnan(nearest[axis])) {
            for (int j = 0; j < CONTROLS; j++) u[j] = NAN;
            return;
        }
    }
#if COLUMNS
    interpolate(nearest, nearest + STATES);
#endif
    minimise(r);
    for (int j = 0; j < CONTROLS; j++) u[j] = r[j];
}
