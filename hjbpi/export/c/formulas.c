/* Comparisons forgive rounding, so that a node on a boundary is on the side that the solver saw. */
static inline int at_most(double a, double b) { return a <= b || a - b <= $slack * fmin(fabs(a), fabs(b)); }
static inline int below(double a, double b) { return a < b && !at_most(b, a); }
static inline int equal(double a, double b) { return at_most(a, b) && at_most(b, a); }
static inline double smaller(double a, double b) { return a < b || isnan(a) ? a : b; }
static inline double larger(double a, double b) { return a > b || isnan(a) ? a : b; }
static inline double signum(double a) { return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }

/* The entries of f, g and q that the law needs and that are not zero. */
static void coefficients(const double *x, double *f, double g[STATES][CONTROLS], double *q)
{
    (void)x, (void)f, (void)g, (void)q;
$assignments}
