/* The directions in which the active-set method may move, kept conjugate to each other.
 *
 * The objective has the term |root (x - centre)|^2 / 2 on the *plan* x, which is the leading
 * columns. *Superbasic* variables move between their limits, and the basic ones follow. There is
 * one direction for each superbasic variable, and their changes of root x are orthonormal. So the
 * reduced Hessian is the identity in these directions, and Newton's step needs no system solved.
 *
 * A direction is one array: its slope, its change of root x, and each superbasic one's change.
 */

static const double FLAT = 1e-7; /* a direction that keeps less of its curvature has none */

typedef struct {
    int first, count; /* the variables of the plan, and the superbasic ones */
    int *superbasic;
    double *root;       /* [variable of the plan] */
    double *directions; /* [count, room] */
    double *work, *normal;
} Subspace;

static inline int length_in(const Subspace *z) { return 1 + z->first + z->count; }
static inline double *of_plan(double *direction) { return direction + 1; }
static inline double *of_superbasics(const Subspace *z, double *direction) {
    return direction + 1 + z->first;
}
static inline double *direction_at(const Subspace *z, int k) {
    return z->directions + (size_t)k * (2 * z->first + 2);
}

/* Make the last direction's change of the plan orthogonal to the others', by Gram-Schmidt. */
static double orthogonalise_last(Subspace *z) {
    double *last = direction_at(z, z->count - 1);
    for (int k = 0; k < z->count - 1; k++) {
        double *other = direction_at(z, k), shared = dot(of_plan(other), of_plan(last), z->first);
        if (shared != 0) add_multiple(last, -shared, other, length_in(z));
    }
    return __builtin_sqrt(dot(of_plan(last), of_plan(last), z->first));
}

/* Make a nonbasic variable superbasic. Returns false if its direction is flat, which must then be
 * dropped before any other is added. */
static bool add_superbasic(Simplex *s, Subspace *z, int j) {
    for (int k = 0; k < z->count; k++) of_superbasics(z, direction_at(z, k))[z->count] = 0;
    double *new = direction_at(z, z->count);
    z->superbasic[z->count++] = j;
    CLEAR(new, length_in(z));
    new[0] = s->reduced[j];
    of_superbasics(z, new)[z->count - 1] = 1;
    if (j < z->first) of_plan(new)[j] = z->root[j];
    compute_column(s, j);
    FOR_EACH(place, s->column.nonzeros) {
        int basic = s->factors.basic[place];
        double entry = s->column.value[place];
        if (basic < z->first && absolute(entry) > VALUE_NOISE)
            of_plan(new)[basic] = -entry * z->root[basic];
    }
    rest_between(s, j);
    erase(s->between, j); /* so that pricing passes over it */

    double whole = __builtin_sqrt(dot(of_plan(new), of_plan(new), z->first));
    double left = whole > 0 ? orthogonalise_last(z) : 0;
    if (left < 1e-2 * whole) left = orthogonalise_last(z); /* as rounding is then much of it */
    if (left <= FLAT * whole || z->count > z->first) return false;
    for (int i = 0; i < length_in(z); i++) new[i] *= 1 / left;
    return true;
}

/* Return `work` with Newton's step, as a direction. */
static double *newton_step(Subspace *z) {
    CLEAR(z->work, length_in(z));
    for (int k = 0; k < z->count; k++) {
        double *direction = direction_at(z, k);
        if (direction[0] != 0) add_multiple(z->work, -direction[0], direction, length_in(z));
    }
    return z->work;
}

/* Combine the directions so that the last alone changes `normal` times the superbasic variables.
 *
 * A flat last one is subtracted from the others. Otherwise a Householder reflection keeps them all
 * orthonormal. */
static void isolate_last(Subspace *z, bool is_flat) {
    int last = z->count - 1, length = length_in(z);
    double rates[z->count], *mix = z->work;
    for (int k = 0; k <= last; k++)
        rates[k] = dot(z->normal, of_superbasics(z, direction_at(z, k)), z->count);
    double divisor = rates[last];
    if (is_flat) COPY(mix, direction_at(z, last), length);
    else {
        double norm = __builtin_sqrt(dot(rates, rates, z->count));
        rates[last] += rates[last] < 0 ? -norm : norm;
        divisor = norm * absolute(rates[last]);
        CLEAR(mix, length);
        for (int k = 0; k <= last; k++)
            if (rates[k] != 0) add_multiple(mix, rates[k], direction_at(z, k), length);
    }
    for (int k = 0; k < last; k++)
        if (rates[k] != 0) add_multiple(direction_at(z, k), -rates[k] / divisor, mix, length);
}

/* Drop the last direction, and the superbasic variable with this number. */
static void drop_superbasic(Subspace *z, int number) {
    int last = --z->count;
    z->superbasic[number] = z->superbasic[last];
    for (int k = 0; k < last; k++) {
        double *changes = of_superbasics(z, direction_at(z, k));
        changes[number] = changes[last];
    }
}
