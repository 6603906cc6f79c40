void ${prefix}_control(const double *x, double *u)
{
    $registers /* the controls, the states, the derivatives of V, and all that is computed from them */
    const double *center = law + 2, *periods = center + STATES, *row = periods + STATES;
    double features[RIDGES + STATES + 1], *offsets = features + RIDGES, undefined = 0.0;
    for (int k = 0; k < STATES; k++) {
        r[CONTROLS + k] = x[k];
        offsets[k] = x[k] - center[k];
        if (periods[k] > 0.0) offsets[k] -= periods[k] * floor(offsets[k] / periods[k] + 0.5);
        undefined += 0.0 * offsets[k];
    }
    offsets[STATES] = 1.0;
    for (double *feature = features; feature < offsets; feature++, row += STATES + 1) {
        const double z = dot_product(row, offsets, STATES + 1);
        *feature = z / sqrt(1.0 + z * z);
    }
    for (int k = 0; k < $derivatives; k++, row += RIDGES + STATES + 1)
        r[CONTROLS + STATES + k] = dot_product(row, features, RIDGES + STATES + 1);
    minimise(r);
    for (int j = 0; j < CONTROLS; j++) u[j] = r[j] + undefined;
}
