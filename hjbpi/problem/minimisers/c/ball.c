static const double center[CONTROLS] = $center, radius = $radius;

/* The least multiplier that shrinks the free offsets into the reach, by Newton's method from below. */
static double find_multiplier(const Face *face, int fixed, const double *offset, double reach)
{
    double multiplier = 0.0;
    for (int i = fixed; i < CONTROLS; i++)
        multiplier = fmax(multiplier, face->hessian[i][i] * (fabs(offset[i]) / reach - 1.0));
    for (int iteration = 0; iteration < 100; iteration++) {
        double length_squared = 0.0, slope = 0.0;
        for (int i = fixed; i < CONTROLS; i++) {
            const double inverse = 1.0 / (face->hessian[i][i] + multiplier);
            const double shrunk = offset[i] * face->hessian[i][i] * inverse;
            length_squared += shrunk * shrunk;
            slope += shrunk * shrunk * inverse;
        }
        const double excess = sqrt(length_squared) / reach - 1.0;
        if (!(excess > 4.0 * DBL_EPSILON)) break;
        multiplier += excess * length_squared / slope;
    }
    return multiplier;
}

/* Moves u to the best point of the face in the ball. Returns 0 if there is none. */
static int restrict_to_set(Face *face, int fixed)
{
    double offset[CONTROLS], room = radius * radius;
    for (int i = 0; i < CONTROLS; i++) {
        offset[i] = face->coordinates[i] - dot(face->basis[i], center);
        if (i < fixed) room -= offset[i] * offset[i];
    }
    if (room < -ROUNDING * radius * (radius + largest_magnitude(center))) return 0;
    const double multiplier = room > 0.0 ? find_multiplier(face, fixed, offset, sqrt(room)) : INFINITY;
    if (multiplier > 0.0) {
        for (int i = fixed; i < CONTROLS; i++) {
            const double curvature = face->hessian[i][i];
            face->coordinates[i] = dot(face->basis[i], center) + offset[i] * curvature / (curvature + multiplier);
        }
        assemble(face, CONTROLS);
    }
    return 1;
}

/* Leaves a few rounding errors of room, so that u is inside however its length is summed. */
static void round_into_set(double *u)
{
    const double limit = radius - (CONTROLS + 2) * DBL_EPSILON * (radius + largest_magnitude(center));
    double length_squared = 0.0;
    for (int j = 0; j < CONTROLS; j++) length_squared += (u[j] - center[j]) * (u[j] - center[j]);
    if (limit <= 0.0 || length_squared > limit * limit) {
        const double factor = limit > 0.0 ? limit / sqrt(length_squared) : 0.0;
        for (int j = 0; j < CONTROLS; j++) u[j] = center[j] + factor * (u[j] - center[j]);
    }
}
