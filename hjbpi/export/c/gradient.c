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
}
