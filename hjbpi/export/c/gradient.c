/* For each node, with the last axis varying fastest: the derivatives of V that the law needs.
 * Where the law changes with the time, that varies slowest. */
static double gradient_entry(size_t node, int column);

/* Where the point would lie if the nodes were moved to even spacing, and it stayed within its cell. */
static double evened(const Ruler *ruler, double x)
{
    if (!ruler->nodes) return x;
    size_t below = 0, above = (size_t)ruler->cells;
    while (above - below > 1) {
        const size_t middle = (below + above) / 2;
        if (ruler->nodes[middle] <= x) below = middle;
        else above = middle;
    }
    const double position = (double)below + (x - ruler->nodes[below]) / (ruler->nodes[above] - ruler->nodes[below]);
    return ruler->lower + position / ruler->cells_per_unit;
}

/* Where the slope falls within the cell far more than beside it, that of the nearer side of this ridge. */
static double off_the_ridge(const Ruler *ruler, int column, size_t corner, double slope)
{
    const size_t stride = (size_t)ruler->stride, points = (size_t)(ruler->cells + 1 - ruler->periodic);
    const size_t node = corner / stride % points;
    if (!ruler->periodic && (node == 0 || node + 2 >= points)) return slope;
    double p[4];
    for (size_t i = 0; i < 4; i++)
        p[i] = gradient_entry(corner - node * stride + (node + points + i - 1) % points * stride, column);
    if (!(p[1] - p[2] > $ridge * (fabs(p[0] - p[1]) + fabs(p[3] - p[2])))) return slope;
    return slope > (p[1] + p[2]) / 2 ? fmax(slope, p[1]) : fmin(slope, p[2]);
}

/* Multilinear interpolation at a point within the ranges. */
static void interpolate(const double *x, double *p)
{
    size_t entries[1 << STATES] = {0};
    double weights[1 << STATES] = {1.0};
    for (int axis = 0, corners = 1; axis < STATES; axis++, corners *= 2) {
        const Ruler *ruler = &rulers[axis];
        const size_t cells = (size_t)ruler->cells, stride = (size_t)ruler->stride;
        const size_t last = ruler->periodic ? cells - 1 : cells;
        const double position = smaller((evened(ruler, x[axis]) - ruler->lower) * ruler->cells_per_unit, ruler->cells);
        size_t node = (size_t)(position + ruler->snap);
        const double fraction = position - (double)node > ruler->snap ? position - (double)node : 0.0;
        if (node >= cells) node = ruler->periodic ? 0 : cells;
        const size_t next = node < last ? node + 1 : ruler->periodic ? 0 : last;
        for (int corner = 0; corner < corners; corner++) {
            entries[corners + corner] = entries[corner] + next * stride;
            entries[corner] += node * stride;
            weights[corners + corner] = weights[corner] * fraction;
            weights[corner] -= weights[corners + corner];
        }
    }
    for (int column = 0; column < COLUMNS; column++)
        for (int corner = 0; corner < 1 << STATES; corner++)
            p[column] += weights[corner] * gradient_entry(entries[corner], column);
    static const int ridge_axes[] = $ridge_axes; /* of the first columns, up to the -1 */
    for (int column = 0; ridge_axes[column] >= 0; column++)
        p[column] = off_the_ridge(&rulers[ridge_axes[column]], column, entries[0], p[column]);
}
