/* Steps towards the centre until each inequality holds however it is scaled and summed. */
static void round_into_set(double *u)
{
    static const double center[CONTROLS] = $center;
    double step = 0.0;
    for (int side = 0; side < SIDES; side++) {
        double excess = -offsets[side], magnitude = fabs(offsets[side]);
        for (int j = 0; j < CONTROLS; j++) {
            excess += normals[side][j] * u[j];
            magnitude += fabs(normals[side][j] * u[j]);
        }
        excess += (CONTROLS + 2) * DBL_EPSILON * magnitude;
        const double depth = offsets[side] - dot(normals[side], center);
        if (depth > 1e-9 * (magnitude + largest_magnitude(center)) && excess > step * depth)
            step = fmin(excess / depth, 1.0);
    }
    for (int j = 0; j < CONTROLS; j++) u[j] += step * (center[j] - u[j]);
}
