/* $title
 *
 * u minimises the Hamiltonian over U, with the derivatives of V interpolated from a table.
 * C99; link with -lm. Do not use -ffast-math, which assumes that there is no NaN or infinity.
 */
#include <float.h>
#include <math.h>
#include <stddef.h>

void ${prefix}_control(const double *x, double *u);

#define STATES $states
#define CONTROLS $controls
#define COLUMNS $columns /* the derivatives of V in the table */

/* One axis of the grid. A point within `snap` cells of a node counts as on it. */
typedef struct {
    double lower, upper, cells, cells_per_unit, snap, stride, periodic;
    const double *nodes; /* NULL if they are evenly spaced */
} Ruler;
$nodes
static const Ruler rulers[STATES] = $rulers;
