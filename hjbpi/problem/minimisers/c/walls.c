#define WALLS $walls

/* The walls that a state touches, each as row.u <= value. */
typedef struct {
    int count;
    double rows[WALLS][CONTROLS], values[WALLS];
} Walls;

static void list_walls(const double *r, Walls *walls)
{
    static const int registers[WALLS][2 + CONTROLS] = $wall_registers; /* the outward sign, f and g */
    for (int wall = 0; wall < WALLS; wall++) {
        const double outward = r[registers[wall][0]];
        if (outward == 0.0) continue;
        double magnitude = fabs(walls->values[walls->count] = -outward * r[registers[wall][1]]);
        for (int j = 0; j < CONTROLS; j++)
            magnitude += fabs(walls->rows[walls->count][j] = outward * r[registers[wall][2 + j]]);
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
static void keep_inside(const double *r, const double *linear, double *u)
{
    Walls walls;
    memset(&walls, 0, sizeof walls);
    list_walls(r, &walls);
    int fewest = crossings(&walls, u);
    if (fewest == 0) return;
    double least = objective(linear, u);
    for (int choice = 1; choice < 1 << walls.count; choice++) {
        Walls held = walls;
        held.count = 0;
        double trial[CONTROLS];
        for (int wall = 0; wall < WALLS; wall++) {
            if (!(choice >> wall & 1)) continue;
            for (int j = 0; j < CONTROLS; j++) held.rows[held.count][j] = walls.rows[wall][j];
            held.values[held.count++] = walls.values[wall];
        }
        if (!project(linear, held.rows, held.values, held.count, trial)) continue;
        const int crossed = crossings(&walls, trial);
        const double cost = objective(linear, trial);
        if (crossed < fewest || (crossed == fewest && cost < least)) {
            fewest = crossed, least = cost;
            for (int j = 0; j < CONTROLS; j++) u[j] = trial[j];
        }
    }
}
