/* V at each node, in the order of the law's table. */
static double value_entry(size_t node, int column);

static double node_of(const Ruler *ruler, long node)
{
    return ruler->nodes ? ruler->nodes[node] : ruler->lower + (double)node / ruler->cells_per_unit;
}

/* The polynomial through `width` nodes of each continuous state, round a point y within the ranges; or its
 * derivative along one axis, unless that is -1. The table has the first `axes` of the rulers. */
static double read_table(double (*table)(size_t, int), int axes, const double *y, long width, int along)
{
    size_t entries[STATES][4];
    double weights[STATES][4], total = 0.0;
    long counts[STATES], corners = 1;
    for (int axis = 0; axis < axes; axis++) {
        const Ruler *ruler = &rulers[axis];
        const long cells = (long)ruler->cells, count = axis >= $continuous || cells < 3 ? 2 : width;
        long first = 0;
        for (long above = cells; above - first > 1;) {
            const long middle = (first + above) / 2;
            if (node_of(ruler, middle) <= y[axis]) first = middle;
            else above = middle;
        }
        first -= count / 2 - 1;
        if (!ruler->periodic) first = first < 0 ? 0 : first > cells + 1 - count ? cells + 1 - count : first;
        for (long i = 0; i < count; i++) {
            double weight = 1.0, slope = 0.0;
            for (long j = 0; j < count; j++) {
                if (j == i) continue;
                const double other = node_of(ruler, first + j), gap = node_of(ruler, first + i) - other;
                slope = (slope * (y[axis] - other) + weight) / gap, weight *= (y[axis] - other) / gap;
            }
            weights[axis][i] = axis == along ? slope : fabs(weight) > 1e-9 ? weight : 0.0;
            entries[axis][i] = (size_t)(ruler->periodic ? (first + i + cells) % cells : first + i) * (size_t)ruler->stride;
        }
        counts[axis] = count, corners *= count;
    }
    for (long corner = 0; corner < corners; corner++) {
        size_t entry = 0;
        double weight = 1.0;
        long rest = corner;
        for (int axis = 0; axis < axes; rest /= counts[axis++])
            entry += entries[axis][rest % counts[axis]], weight *= weights[axis][rest % counts[axis]];
        if (weight != 0.0) total += weight * table(entry, 0);
    }
    return total;
}

/* V for `along` = -1, and otherwise that derivative. It is cubic, and linear next to an infinite node. */
static double read_value(${time}const double *x, int along)
{
    $registers /* the states, what the table gives, and what the exits and the stops make of that */
    double columns[COLUMNS + 1] = {0.0}, read[2] = {0.0, 0.0};
    if (!look_up(${t}x, r, columns)) return NAN;
    for (int axis = 0; axis < $continuous; axis++)
        if (!rulers[axis].periodic && fabs(x[axis] - r[axis]) > 1e-9 / rulers[axis].cells_per_unit) return NAN;
    for (int part = 0; part < (along < 0 ? 1 : 2); part++) {
        read[part] = read_table(value_entry, STATES, r, 4, part ? along : -1);
        if (!isfinite(read[part])) read[part] = read_table(value_entry, STATES, r, 2, part ? along : -1);
    }
    r[STATES] = read[0], r[STATES + 1] = read[1];
    static const int outputs[] = $outputs;
$statements    return along >= 0 && !isfinite(r[outputs[0]]) ? NAN : $sign * r[outputs[along + 1]];
}

double ${prefix}_value(${time}const double *x) { return read_value(${t}x, -1); }

void ${prefix}_gradient(${time}const double *x, double *gradient)
{
    for (int axis = 0; axis < $continuous; axis++) gradient[axis] = read_value(${t}x, axis);
}
