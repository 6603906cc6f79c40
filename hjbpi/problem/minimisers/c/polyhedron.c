/* U is normals u <= offsets. */
#define SIDES $sides
static const double normals[SIDES][CONTROLS] = $normals;
static const double offsets[SIDES] = $offsets;

static int most_violated(const double *u)
{
    double largest = ROUNDING * largest_magnitude(u);
    int worst = -1;
    for (int side = 0; side < SIDES; side++) {
        const double excess = dot(normals[side], u) - offsets[side];
        if (excess > largest) worst = side, largest = excess;
    }
    return worst;
}

/* Raises the entering side's multiplier. Returns the position of one that falls to zero first, or -1. */
static int shift_multipliers(const Face *face, int given, int fixed, int independent, double *multipliers)
{
    double slopes[CONTROLS], change[CONTROLS + 1] = {0.0}, step = independent ? 1.0 : INFINITY;
    int leaving = -1;
    for (int j = 0; j < CONTROLS; j++)
        slopes[j] = face->linear[j] + 2.0 * (dot(weight[j], face->u) + face->ridge * face->u[j]);
    change[fixed] = 1.0;
    for (int i = independent ? fixed : fixed - 1; i >= given; i--) {
        double force = independent ? dot(face->basis[i], slopes) : 0.0;
        for (int j = i + 1; j <= fixed; j++) force += change[j] * face->triangle[j][i];
        change[i] = -force / face->triangle[i][i];
    }
    for (int i = given; i <= fixed; i++) {
        if (independent) change[i] -= multipliers[i];
        if (change[i] < (independent ? 0.0 : -DEPENDENCE) && i < fixed && multipliers[i] < -step * change[i])
            leaving = i, step = -multipliers[i] / change[i];
    }
    for (int i = given; i <= fixed; i++) multipliers[i] = fmax(multipliers[i] + step * change[i], 0.0);
    return leaving;
}

/* Moves u to the best point of the face in U, by Goldfarb and Idnani's method. Returns 0 if there is none. */
static int restrict_to_set(Face *face, int given)
{
    double multipliers[CONTROLS + 1] = {0.0};
    int active[CONTROLS + 1] = {0}, fixed = given, in_basis = given, settled = 1;
    for (int iteration = 0; iteration < 20 * (SIDES + CONTROLS); iteration++) {
        if (settled) {
            const int entering = most_violated(face->u);
            if (entering < 0 || given == CONTROLS) return entering < 0;
            active[fixed] = entering, multipliers[fixed] = 0.0;
        }
        for (int i = in_basis; i <= fixed; i++)
            settled = fix_direction(face, i, normals[active[i]], offsets[active[i]]);
        if (settled) minimise_on_face(face, fixed + 1);
        const int leaving = shift_multipliers(face, given, fixed, settled, multipliers);
        if (leaving >= 0) {
            for (int i = leaving; i < fixed; i++) active[i] = active[i + 1], multipliers[i] = multipliers[i + 1];
            fixed--, in_basis = leaving, settled = 0;
        } else if (settled) {
            in_basis = ++fixed;
        } else {
            return 0;
        }
    }
    return 1;
}
