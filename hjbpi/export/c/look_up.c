/* Wrapped or clamped into the range. NaN stays NaN, and so becomes an infinite angle. */
static double nearest_coordinate(const Ruler *ruler, double x)
{
    if (ruler->periodic && !(ruler->lower <= x && x < ruler->upper)) {
        const double period = ruler->upper - ruler->lower, offset = fmod(x - ruler->lower, period);
        return ruler->lower + (offset < 0.0 ? offset + period : offset);
    }
    return x < ruler->lower ? ruler->lower : x > ruler->upper ? ruler->upper : x;
}

/* Writes the nearest point of the box, and the table's columns there. Returns 0 if there is no such point. */
static int look_up(${time}const double *x, double *nearest, double *columns)
{
    for (int axis = 0; axis < STATES; axis++) {
        nearest[axis] = nearest_coordinate(&rulers[axis], $coordinate);
        if (isnan(nearest[axis])) return 0;
    }
#if COLUMNS
    interpolate(nearest, columns);
#else
    (void)columns;
#endif
    return 1;
}
