/* The dual simplex method, with Devex pricing and the bound-flipping ratio test.
 *
 * Reduced costs keep the signs that optimality asks for, while basic variables that violate a
 * limit leave the basis. Costs are shifted and perturbed in `reduced` alone, so `refresh_duals`
 * restores them.
 */

enum { PATIENCE = 40 }; /* degenerate pivots in a row, before costs are perturbed */
static const double PERTURBATION = 1e-6;
static const double CLEAR_VIOLATION = 1e-7;   /* a smaller one may come from rounding */
static const double SMALL_PIVOT_SHARE = 1e-4; /* of a pivot that a shorter step would have */

static inline bool has_wrong_sign(const Simplex *s, int j) {
    return s->reduced[j] * s->direction[j] < -DUAL_TOLERANCE;
}

static inline bool has_wrong_sign_in(const Simplex *s, int chunk) {
    __auto_type flags = CHUNK(s->reduced, chunk) * CHUNK(s->direction, chunk) < -DUAL_TOLERANCE;
    return ANY(flags);
}

/* Move each variable whose reduced cost has the wrong sign to its other limit, if it has one. */
static void flip_to_cheaper_limits(Simplex *s) {
    for (int chunk = 0; chunk < s->chunks; chunk++) {
        if (!has_wrong_sign_in(s, chunk)) continue;
        FOR_LANES(j, chunk)
            if (has_wrong_sign(s, j) && is_finite(s->upper[j] - s->lower[j]))
                rest_at_limit(s, j, s->direction[j] > 0);
    }
}

static inline double perturbation(Simplex *s, int j) {
    return s->direction[j] * PERTURBATION * (1 + absolute(s->cost[j])) * random_factor(s);
}

/* Shift the costs of the other such variables, which makes the basis dual feasible. */
static void shift_costs(Simplex *s) {
    FOR_EACH(j, s->between) s->reduced[j] = 0;
    for (int chunk = 0; chunk < s->chunks; chunk++) {
        if (!has_wrong_sign_in(s, chunk)) continue;
        FOR_LANES(j, chunk)
            if (has_wrong_sign(s, j)) s->reduced[j] = perturbation(s, j);
    }
}

static void perturb_costs(Simplex *s) {
    for (int j = 0; j < s->variables; j++)
        if (s->direction[j] != 0 && absolute(s->reduced[j]) < PERTURBATION)
            s->reduced[j] = perturbation(s, j);
}

static inline void note_merit(Simplex *s, int place) {
    int j = s->factors.basic[place];
    double amount = violation(s, j);
    s->merit[place] = amount * amount / s->weight[j];
    erase(s->infeasible, place);
    s->infeasible.word[place >> 6] |= absolute(amount) > PRIMAL_TOLERANCE ? bit(place) : 0;
}

static void note_all_merits(Simplex *s) {
    for (int place = 0; place < s->rows; place++) note_merit(s, place);
}

/* Return the place of the basic variable with the greatest weighted violation, or -1. */
static int choose_leaving(const Simplex *s) {
    int best = -1;
    double most = -1;
    FOR_EACH(place, s->infeasible) {
        best = s->merit[place] > most ? place : best;
        most = greater(s->merit[place], most);
    }
    return best;
}

/* List the dual steps at which reduced costs change sign, and return their count.
 *
 * The dual objective first rises by the violation for each unit of step. Each breakpoint lowers
 * that slope by its pivot times its variable's range. None is listed that lies beyond one that
 * takes all of the slope. */
static int find_breakpoints(Simplex *s, double violated) {
    double sign = violated > 0 ? 1 : -1, longest = INFINITE;
    int count = 0;
    FOR_EACH(j, s->between) s->direction[j] = sign * s->row[j] > 0 ? 1 : -1;
    FOR_EACH(chunk, s->in_row) {
        Chunk pivots = sign * CHUNK(s->row, chunk) * CHUNK(s->direction, chunk);
        Chunk slacks = CHUNK(s->reduced, chunk) * CHUNK(s->direction, chunk);
        __auto_type flags = (pivots > PIVOT_TOLERANCE) & (slacks <= longest * pivots);
        if (!ANY(flags)) continue;
        unsigned lanes = 0;
        for (int lane = 0; lane < LANES; lane++) lanes |= flags[lane] & (1 << lane);
        for (; lanes; lanes &= lanes - 1) {
            int j = LANES * chunk + lowest_bit(lanes);
            double pivot = absolute(s->row[j]), slack = greater(s->reduced[j] * s->direction[j], 0);
            s->breakpoints[count++] = (Breakpoint){slack / pivot, pivot, j};
            if (s->status[j] == BETWEEN || pivot * (s->upper[j] - s->lower[j]) >= sign * violated)
                longest = lesser(longest, (slack + DUAL_TOLERANCE) / pivot);
        }
    }
    FOR_EACH(j, s->between) s->direction[j] = 0;
    int kept = 0;
    for (int k = 0; k < count; k++) {
        s->breakpoints[kept] = s->breakpoints[k];
        kept += s->breakpoints[k].ratio <= longest;
    }
    return kept;
}

/* Restore a binary heap whose top is the least ratio. */
static inline void sift_down(Breakpoint *heap, int size, int at) {
    Breakpoint moved = heap[at];
    for (int child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && heap[child + 1].ratio < heap[child].ratio;
        if (!(heap[child].ratio < moved.ratio)) break;
        heap[at] = heap[child];
    }
    heap[at] = moved;
}

/* Pass breakpoints in order while the slope stays positive. Those passed end up at the back of the
 * list, the first of them last. Returns how many are left. */
static int pass_breakpoints(Simplex *s, int count, double slope) {
    Breakpoint *heap = s->breakpoints;
    for (int at = count / 2 - 1; at >= 0; at--) sift_down(heap, count, at);
    while (count) {
        Breakpoint top = heap[0];
        slope -= top.pivot * (s->upper[top.variable] - s->lower[top.variable]);
        if (!(slope > PRIMAL_TOLERANCE) || s->status[top.variable] == BETWEEN) break;
        heap[0] = heap[--count];
        heap[count] = top;
        sift_down(heap, count, 0);
    }
    return count;
}

/* Return the entering variable: of the next breakpoints, which tie within the tolerance, that with
 * the largest pivot (Harris 1973). If it is tiny, a passed one is taken, and `left` grows. */
static int choose_entering(const Simplex *s, int count, int *left) {
    const Breakpoint *points = s->breakpoints;
    double longest = INFINITE, largest_passed = 0;
    for (int k = 0; k < *left; k++)
        longest = lesser(longest, points[k].ratio + DUAL_TOLERANCE / points[k].pivot);
    int best = 0;
    for (int k = 1; k < *left; k++)
        if (points[k].ratio <= longest && points[k].pivot > points[best].pivot) best = k;
    for (int k = *left; k < count; k++) largest_passed = greater(largest_passed, points[k].pivot);
    while (points[best].pivot < SMALL_PIVOT_SHARE * largest_passed) best = (*left)++;
    return points[best].variable;
}

/* Move the variables of the passed breakpoints to their other limits. */
static void flip_passed(Simplex *s, int left, int count) {
    if (left == count) return;
    clear(s->prices); /* which the pivot's row no longer needs */
    for (int k = left; k < count; k++) {
        int j = s->breakpoints[k].variable;
        add_column(s, s->prices, s->direction[j] * (s->upper[j] - s->lower[j]), j);
        rest_at_limit(s, j, s->direction[j] > 0);
    }
    ftran(&s->factors, s->prices);
    FOR_EACH(place, s->prices.nonzeros) {
        s->value[s->factors.basic[place]] -= s->prices.value[place];
        note_merit(s, place);
    }
}

/* Move the entering variable until the leaving one is at its limit, and change the basis. */
static void take_dual_pivot(Simplex *s, int place, int entering, bool to_upper) {
    int leaving = s->factors.basic[place];
    double pivot = s->column.value[place], limit = (to_upper ? s->upper : s->lower)[leaving];
    double step = (s->value[leaving] - limit) / pivot;
    double weight = s->weight[leaving] / (pivot * pivot);
    FOR_EACH(other, s->column.nonzeros) {
        int j = s->factors.basic[other];
        double entry = s->column.value[other];
        s->value[j] -= step * entry;
        s->weight[j] = greater(s->weight[j], entry * entry * weight);
        note_merit(s, other);
    }
    if (s->reduced[entering] * s->direction[entering] < 0) s->reduced[entering] = 0; /* a shift */
    s->value[entering] += step;
    s->weight[entering] = greater(weight, 1);
    rest_at_limit(s, leaving, to_upper);
    exchange(s, place, entering);
    note_merit(s, place);
}

/* A doubtful pivot, or a row without one, is looked at again with new factors and values. */
static Outcome dual_simplex(Simplex *s) {
    shift_costs(s);
    reset_weights(s);
    note_all_merits(s);
    for (int degenerate = 0, place; (place = choose_leaving(s)) >= 0;) {
        if (++s->pivots > s->most_pivots) return GAVE_UP;
        double violated = violation(s, s->factors.basic[place]);
        compute_row(s, place);
        int count = find_breakpoints(s, violated);
        int left = pass_breakpoints(s, count, absolute(violated));
        if (!left && !s->factors.updates)
            return absolute(violated) > CLEAR_VIOLATION ? INFEASIBLE : GAVE_UP;
        int entering = left ? choose_entering(s, count, &left) : -1;
        if (entering >= 0) compute_column(s, entering);

        bool is_sound = entering >= 0 && pivots_agree(s, place, entering);
        if (is_sound) {
            degenerate = absolute(s->reduced[entering]) > DUAL_TOLERANCE ? 0 : degenerate + 1;
            flip_passed(s, left, count);
            take_dual_pivot(s, place, entering, violated > 0);
            if (degenerate == PATIENCE) perturb_costs(s), degenerate = 0;
        } else if (!s->factors.updates) return GAVE_UP;
        if (!is_sound || is_due_for_factorising(&s->factors)) {
            Outcome found = refactorise(s);
            if (found != OPTIMAL) return found;
            if (!is_sound) refresh_values(s);
            note_all_merits(s);
        }
    }
    return AGAIN;
}
