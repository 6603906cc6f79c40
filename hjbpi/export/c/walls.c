/* The walls that a state touches, each as row.u <= value. */
typedef struct {
    int count;
    double rows[WALLS][CONTROLS], values[WALLS];
} Walls;

static void list_walls(const double *x, const double *f, double g[STATES][CONTROLS], Walls *walls)
{
    static const int wall_axes[WALLS] = {$wall_axes};
    for (int wall = 0; wall < WALLS; wall++) {
        const int axis = wall_axes[wall];
        if (x[axis] > rulers[axis].lower && x[axis] < rulers[axis].upper) continue;
        const double outward = x[axis] <= rulers[axis].lower ? -1.0 : 1.0;
        double magnitude = fabs(walls->values[walls->count] = -outward * f[axis]);
        for (int j = 0; j < CONTROLS; j++) magnitude += fabs(walls->rows[walls->count][j] = outward * g[axis][j]);
        if (isfinite(magnitude)) walls->count++;
    }
}

static int crossings(const Walls *walls, const double *u)
{
    int count = 0;
    for (int wall = 0; wall < walls->count; wall++) {
        double gain = 0.0, reach = 0.0;
        for (int j = 0; j < CONTROLS; j++) gain += fabs(walls->rows[wall][j]), reach += fabs(u[j]);
        count += dot(walls->rows[wall], u) - walls->values[wall] > $drift_rounding * gain * reach;
    }
    return count;
}

static double objective(const double *linear, const double *u)
{
    double total = 0.0;
    for (int j = 0; j < CONTROLS; j++) total += (linear[j] + dot(weight[j], u)) * u[j];
    return total;
}

/* Tries zero drift across each choice of the walls. The fewest crossings win, and then the least cost. */
static void keep_inside(const double *x, const double *f, double g[STATES][CONTROLS], const double *linear, double *u)
{
    Walls walls = {.count = 0};
    list_walls(x, f, g, &walls);
    int fewest = crossings(&walls, u);
    if (fewest == 0) return;
    double least = objective(linear, u);
    for (int choice = 1; choice < 1 << walls.count; choice++) {
        Walls held = {.count = 0};
        double trial[CONTROLS];
        for (int wall = 0; wall < WALLS; wall++) {
            if (!(choice >> wall & 1)) continue;
            for (int j = 0; j < CONTROLS; j++) held.rows[held.count][j] = walls.rows[wall][j];
            held.values[held.count++] = walls.values[wall];
        }
        if (!minimise(linear, held.rows, held.values, held.count, trial)) continue;
        const int crossed = crossings(&walls, trial);
        const double cost = objective(linear, trial);
        if (crossed < fewest || (crossed == fewest && cost < least)) {
            fewest = crossed, least = cost;
            for (int j = 0; j < CONTROLS; j++) u[j] = trial[j];
        }
    }
}
