/* Each control on its own. A zero weight sends it to an end, unless all its values tie. */
static void clip(const double *linear, double *u)
{
    static const double responses[CONTROLS] = $responses;
    static const double lower[CONTROLS] = $lower, upper[CONTROLS] = $upper;
    for (int j = 0; j < CONTROLS; j++) {
        const double best = linear[j] == 0.0 ? 0.0 : linear[j] * responses[j];
        u[j] = best < lower[j] ? lower[j] : best > upper[j] ? upper[j] : best;
    }
}
