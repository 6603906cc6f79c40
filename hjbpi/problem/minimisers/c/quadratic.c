/* Minimises u'Ru + linear.u over U. The controls u are the first registers. */
static void minimise(double *r)
{
    static const int linear_registers[CONTROLS] = $linear;
    double linear[CONTROLS];
$statements    for (int j = 0; j < CONTROLS; j++) linear[j] = r[linear_registers[j]];
#if $separates /* U is a box and R is diagonal */
    clip(linear, r);
#else
    project(linear, NULL, NULL, 0, r);
#endif
#ifdef WALLS
    keep_inside(r, linear, r);
#endif
}
