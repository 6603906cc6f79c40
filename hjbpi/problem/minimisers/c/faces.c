#define ROUNDING $rounding /* relative differences below this are noise */
#define DEPENDENCE $dependence /* a row depends on others if the sine of its angle to their span is less */
#define TIE_BREAK $tie_break /* the relative weight of the |u|^2 that picks among ties, for a singular R */

static const double weight[CONTROLS][CONTROLS] = $weight;
static const double principal_axes[CONTROLS][CONTROLS] = $principal_axes;
static const double curvatures[CONTROLS] = $curvatures;
static const double tie_size = $tie_size; /* the size of U if R is singular, and otherwise 0 */

/* The controls that satisfy some equalities, and the best of them. */
typedef struct {
    const double *linear;
    double *u, ridge;
    double basis[CONTROLS][CONTROLS]; /* orthonormal rows; the first ones span the equalities */
    double hessian[CONTROLS][CONTROLS]; /* R along the other rows */
    double triangle[CONTROLS + 1][CONTROLS]; /* each equality's row in the basis */
    double coordinates[CONTROLS]; /* of u in the basis */
} Face;

static double dot(const double *a, const double *b)
{
    double total = 0.0;
    for (int j = 0; j < CONTROLS; j++) total += a[j] * b[j];
    return total;
}

static double largest_magnitude(const double *a)
{
    double largest = 0.0;
    for (int j = 0; j < CONTROLS; j++) largest = fabs(a[j]) > largest ? fabs(a[j]) : largest;
    return largest;
}

static void rotate(double *first, double *second, double cosine, double sine)
{
    for (int j = 0; j < CONTROLS; j++) {
        const double a = first[j], b = second[j];
        first[j] = cosine * a + sine * b;
        second[j] = cosine * b - sine * a;
    }
}

/* Adds the equality row.u = value to the `fixed` ones before it. Returns 0 if the row depends on theirs. */
static int fix_direction(Face *face, unsigned fixed, const double *row, double value)
{
    double *components = face->triangle[fixed], length_squared = 0.0;
    for (unsigned i = 0; i < CONTROLS; i++) {
        const double component = components[i] = dot(face->basis[i], row);
        length_squared += component * component;
        if (i < fixed) {
            value -= component * face->coordinates[i];
        } else if (i > fixed && component * component > 0.0) {
            const double length = sqrt(components[fixed] * components[fixed] + component * component);
            rotate(face->basis[fixed], face->basis[i], components[fixed] / length, component / length);
            components[fixed] = length;
        }
    }
    if (fixed >= CONTROLS) return 0;
    if (!(components[fixed] * components[fixed] > DEPENDENCE * DEPENDENCE * length_squared)) return 0;
    face->coordinates[fixed] = value / components[fixed];
    return 1;
}

/* One of Jacobi's rotations. Returns 0 if the two directions are not coupled. */
static int decouple(Face *face, int fixed, int i, int j)
{
    double(*hessian)[CONTROLS] = face->hessian;
    const double coupling = hessian[i][j], first = hessian[i][i], second = hessian[j][j];
    if (!(coupling * coupling > 1e-31 * fabs(first * second))) return 0;
    const double ratio = (first - second) / (2.0 * coupling);
    const double tangent = copysign(1.0, ratio) / (fabs(ratio) + sqrt(1.0 + ratio * ratio));
    const double cosine = 1.0 / sqrt(1.0 + tangent * tangent);
    rotate(face->basis[i], face->basis[j], cosine, tangent * cosine);
    rotate(hessian[i], hessian[j], cosine, tangent * cosine);
    hessian[i][i] = first + tangent * coupling;
    hessian[j][j] = second - tangent * coupling;
    hessian[i][j] = hessian[j][i] = 0.0;
    for (int k = fixed; k < CONTROLS; k++) hessian[k][i] = hessian[i][k], hessian[k][j] = hessian[j][k];
    return 1;
}

/* Turns the free rows of the basis until R is diagonal along them. */
static void diagonalise(Face *face, int fixed)
{
    for (int i = fixed; i < CONTROLS; i++) {
        double weighted[CONTROLS];
        for (int j = 0; j < CONTROLS; j++) weighted[j] = dot(weight[j], face->basis[i]);
        for (int j = 0; j < CONTROLS; j++) face->hessian[i][j] = dot(face->basis[j], weighted);
    }
    for (int sweep = 0, turned = 1; turned && sweep < 30; sweep++) {
        turned = 0;
        for (int i = fixed; i < CONTROLS; i++)
            for (int j = i + 1; j < CONTROLS; j++) turned |= decouple(face, fixed, i, j);
    }
}

/* Sets u from its first coordinates, taking the others as zero. */
static void assemble(Face *face, int directions)
{
    for (int j = 0; j < CONTROLS; j++) {
        face->u[j] = 0.0;
        for (int i = 0; i < directions; i++) face->u[j] += face->coordinates[i] * face->basis[i][j];
    }
}

/* Minimises u'Ru + ridge |u|^2 + linear.u on the face, ignoring U. */
static void minimise_on_face(Face *face, int fixed)
{
    double slopes[CONTROLS];
    if (fixed > 0) diagonalise(face, fixed);
    assemble(face, fixed);
    for (int j = 0; j < CONTROLS; j++) slopes[j] = face->linear[j] + 2.0 * dot(weight[j], face->u);
    for (int i = fixed; i < CONTROLS; i++) {
        const double curvature = fixed ? face->hessian[i][i] : curvatures[i];
        double slope = dot(face->basis[i], slopes);
        if (curvature < face->ridge && fabs(slope) < face->ridge * tie_size * (ROUNDING / TIE_BREAK))
            slope = 0.0; /* a tie, which rounding must not decide */
        face->hessian[i][i] = fabs(curvature) + face->ridge;
        face->coordinates[i] = -0.5 * slope / face->hessian[i][i];
    }
    assemble(face, CONTROLS);
}
