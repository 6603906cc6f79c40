/* $title
 *
 * Controls optimise the Hamiltonian over their set, with the gradient of a fitted V.
 * C99 or C++; link with -lm. Do not use -ffast-math, which assumes that there is no NaN or infinity.
 */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#ifdef __cplusplus
extern "C"
#endif
void ${prefix}_control(const double *x, double *u);

#define STATES $states
#define CONTROLS $controls
#define RIDGES $ridges

/* In four sums, which a processor advances side by side. */
static double dot_product(const double *a, const double *b, int count)
{
    double sums[4] = {0.0};
    const int whole = count - count % 4;
    for (int k = 0; k < whole; k += 4)
        for (int lane = 0; lane < 4; lane++) sums[lane] += a[k + lane] * b[k + lane];
    for (int k = whole; k < count; k++) sums[0] += a[k] * b[k];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

/* Two counts, the equilibrium, each state's period or 0, and two matrices by rows. One takes the offsets from
 * the equilibrium to each ridge's z, and one takes the features to the gradient along the controlled states. */
