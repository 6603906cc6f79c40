/* A global search. Each control is a level: it is scanned, and every dip is refined by Brent's method.
 * The objective of an outer level is the minimum over the levels inside it. */
#define LEVELS $count
#define MOST_SAMPLES $most_samples

/* `control` and the fields from `minimum` on are registers. `inner` counts the levels inside this one.
 * From a level that `turns` on inwards, the objective has the opposite sign: those are the adversary's. */
typedef struct {
    size_t control, inner, turns, is_discrete, samples, minimum, lower, upper, origin, span, objective;
} Level;

static const Level levels[LEVELS] = $levels;
static const double positions[LEVELS][MOST_SAMPLES] = $samples;

/* Stage 0 is free of the controls. Stage k + 1 is what changes with the control of level k. */
static void compute(int stage, double *r)
{
    (void)r;
    switch (stage) {
$stages    }
}

/* a <= x <= b. x is the best point so far, w the second best and v the third. */
typedef struct {
    double a, x, b, w, v, fa, fx, fb, fw, fv, step, old_step, cell;
    int failures, trials; /* failures is -1 once a trial has beaten the first x */
} Bracket;

static int beats(double value, double other) { return value < other - $noise * fabs(other); }

static Bracket open_bracket(double a, double x, double b, double fa, double fx, double fb)
{
    const int is_left = fa <= fb;
    const Bracket s = {a, x, b, is_left ? a : b, is_left ? b : a, fa, fx, fb, is_left ? fa : fb, is_left ? fb : fa,
                       INFINITY, INFINITY, (isinf(b) ? x : b) - (isinf(a) ? x : a), 0, 0};
    return s;
}

/* NaN once the minimum is found, and infinite if there is none. */
static double next_trial(Bracket *s)
{
    const double x = s->x, left = x - s->a, right = s->b - x, longer = right > left ? right : -left;
    if (isinf(longer)) return fabs(x) < $farthest ? x + $growth * (isinf(right) ? left : -right) : INFINITY;
    double shortest = 4e-16 * fabs(x) + 1e-18 * s->cell;
    const int is_end = left == 0.0 || right == 0.0;
    if (!is_end) {
        const double curvature = ((s->fa - s->fx) / left + (s->fb - s->fx) / right) / (left + right);
        shortest = fmax(shortest, curvature > 0.0 ? sqrt($resolution * fabs(s->fx) / curvature) : INFINITY);
    }
    if (fabs(longer) <= 3.0 * shortest || s->trials >= $most_trials) return NAN;
    if (is_end || s->failures >= 2) { /* the sample itself may be the minimiser */
        if (fabs(longer) <= 10.0 * $probe * $probe * s->cell) return NAN;
        return x + copysign(fmax($probe * fabs(longer), shortest), longer);
    }
    const double to_w = x - s->w, to_v = x - s->v, by_w = to_w * (s->fx - s->fv), by_v = to_v * (s->fx - s->fw);
    double step = (to_w * by_w - to_v * by_v) / (2.0 * (by_v - by_w)); /* to the vertex of the parabola */
    if (fabs(step) < 0.5 * fabs(s->old_step) && -left < step && step < right) {
        s->old_step = s->step;
        if (fmin(fabs(step), fmin(left + step, right - step)) < shortest)
            step = copysign(fmax($probe * fabs(longer), shortest), longer);
    } else {
        s->old_step = longer, step = 0.3819660112501051 * longer; /* the golden section */
    }
    s->step = step;
    return x + step;
}

static void note_trial(Bracket *s, double trial, double value)
{
    s->trials++;
    if (beats(value, s->fx)) {
        if (trial > s->x) s->a = s->x, s->fa = s->fx;
        else s->b = s->x, s->fb = s->fx;
        s->v = s->w, s->fv = s->fw, s->w = s->x, s->fw = s->fx;
        s->x = trial, s->fx = value, s->failures = -1;
        return;
    }
    if (trial > s->x) s->b = trial, s->fb = value;
    else s->a = trial, s->fa = value;
    if (value <= s->fw || s->w == s->x) s->v = s->w, s->fv = s->fw, s->w = trial, s->fw = value;
    else if (value <= s->fv || s->v == s->x || s->v == s->w) s->v = trial, s->fv = value;
    s->failures += s->failures >= 0;
}

static double least(size_t depth, double *r);

static double try_control(size_t depth, double control, double *r)
{
    const Level *level = &levels[depth];
    r[level->control] = control;
    compute(depth + 1, r);
    const int has_inner = level->inner && depth + 1 < LEVELS;
    const double value = has_inner ? least(depth + 1, r) : r[level->objective];
    if (!(value < INFINITY)) return INFINITY;
    return has_inner && level[1].turns ? -value : value;
}

static void keep(size_t depth, const double *r, double *kept)
{
    for (size_t k = depth; k < LEVELS && k <= depth + levels[depth].inner; k++) kept[k] = r[levels[k].control];
}

/* The minimum over this level and those inside it, whose controls are left at the minimiser. */
static double least(size_t depth, double *r)
{
    const Level *level = &levels[depth];
    const double lower = r[level->lower], upper = r[level->upper];
    double points[MOST_SAMPLES + 2] = {lower}, values[MOST_SAMPLES + 2] = {INFINITY};
    double kept[LEVELS] = {0.0}, best = INFINITY;
    for (size_t i = 1; i <= level->samples; i++) {
        points[i] = fmax(lower, fmin(upper, r[level->origin] + r[level->span] * positions[depth][i - 1]));
        values[i] = try_control(depth, points[i], r);
        if (i == 1 || values[i] < best || (values[i] == best && fabs(points[i]) < fabs(kept[depth])))
            best = values[i], keep(depth, r, kept);
    }
    points[level->samples + 1] = upper, values[level->samples + 1] = INFINITY;
    for (size_t i = 1; i <= level->samples && !level->is_discrete; i++) {
        if (!(values[i] < values[i - 1] && values[i] <= values[i + 1])) continue;
        Bracket s = open_bracket(points[i - 1], points[i], points[i + 1], values[i - 1], values[i], values[i + 1]);
        while (s.cell > 0.0 && best > -INFINITY) {
            const double trial = next_trial(&s);
            if (isinf(trial)) best = -INFINITY;
            if (!isfinite(trial)) break;
            const double value = try_control(depth, trial, r);
            note_trial(&s, trial, value);
            if (beats(value, best)) best = value, keep(depth, r, kept);
        }
    }
    for (size_t k = depth; k < LEVELS && k <= depth + level->inner; k++) r[levels[k].control] = kept[k];
    return best;
}

static void minimise(double *r)
{
    compute(0, r);
    for (size_t depth = 0; depth < LEVELS; depth += levels[depth].inner + 1) least(depth, r);
}
