/* $title
 *
 * Controls optimise the Hamiltonian over their set, with the derivatives of V interpolated from a table.
 * C99 or C++; link with -lm. Do not use -ffast-math, which assumes that there is no NaN or infinity.
 */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

$declarations

#ifdef __cplusplus
}
#endif

#define STATES $coordinates /* and the time after them, where the law changes with it */
#define CONTROLS $controls
#define COLUMNS $columns /* the derivatives of V in the table, and any margin for stopping */

/* One axis of the grid. A point within `snap` cells of a node counts as on it. */
typedef struct {
    double lower, upper, cells, cells_per_unit, snap, stride, periodic;
    const double *nodes; /* NULL if they are evenly spaced */
} Ruler;
$nodes
static const Ruler rulers[STATES] = $rulers;
