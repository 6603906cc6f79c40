/* Whether a row that `fix_direction` found dependent has this value on the face. */
static int is_implied(const Face *face, int fixed, double value)
{
    double length = 0.0, reach = 0.0;
    for (int i = 0; i < fixed; i++) {
        value -= face->triangle[fixed][i] * face->coordinates[i];
        length += fabs(face->triangle[fixed][i]);
        reach += fabs(face->coordinates[i]);
    }
    return fabs(value) <= ROUNDING * length * reach;
}

/* Minimises u'Ru + linear.u over U subject to rows u = values. Returns 0 if no u in U satisfies them. */
static int project(const double *linear, double (*rows)[CONTROLS], const double *values, int count, double *u)
{
    Face face;
    memset(&face, 0, sizeof face);
    face.linear = linear, face.u = u;
    int fixed = 0;
    for (int i = 0; i < CONTROLS; i++)
        for (int j = 0; j < CONTROLS; j++) face.basis[i][j] = principal_axes[i][j];
    for (int row = 0; row < count; row++) {
        if (fix_direction(&face, fixed, rows[row], values[row])) fixed++;
        else if (!is_implied(&face, fixed, values[row])) return 0;
    }
    if (tie_size > 0.0) {
        const double scale = largest_magnitude(linear) / tie_size + largest_magnitude(curvatures);
        face.ridge = scale > 1e-280 ? TIE_BREAK * scale : 1.0;
    }
    minimise_on_face(&face, fixed);
    const int feasible = restrict_to_set(&face, fixed);
    round_into_set(u);
    return feasible || fixed == 0;
}
