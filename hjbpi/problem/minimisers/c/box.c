/* A control within rounding of a bound takes that bound exactly. */
static void round_into_set(double *u)
{
    static const double lower[CONTROLS] = $lower, upper[CONTROLS] = $upper;
    const double noise = 8.0 * DBL_EPSILON * largest_magnitude(u);
    for (int j = 0; j < CONTROLS; j++)
        u[j] = u[j] <= lower[j] + noise ? lower[j] : u[j] >= upper[j] - noise ? upper[j] : u[j];
}
