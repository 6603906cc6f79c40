void ${prefix}_control(${time}const double *x, double *$u)
{
    $registers /* the controls, the states, the derivatives of V, and all that is computed from them */
    double columns[COLUMNS + 1] = {0.0};
    if (!look_up(${t}x, r + CONTROLS, columns)) {
        for (int j = 0; j < CONTROLS; j++) $u[j] = NAN;
        return;
    }
    for (int column = 0; column < $derivatives; column++) r[CONTROLS + STATES + column] = columns[column];
    minimise(r);
    for (int j = 0; j < CONTROLS; j++) $u[j] = r[j];
}
