/* The primal active-set method for an LP with a proximal term on its plan:
 *
 *     minimise  linear z + |root (x - centre)|^2 / 2
 *
 * This is the reduced-gradient form of the simplex method (Murtagh and Saunders 1978), with exact
 * Newton steps. The LP's `cost` is the gradient where reduced costs were last computed.
 */

enum { PIVOTS_PER_PLAN_VARIABLE = 50 }; /* allowed beyond those of an LP */

typedef struct {
    Subspace subspace;
    double *linear, *centre; /* [variable of the plan] */
} Proximal;

static inline double gradient(const Simplex *s, const Proximal *p, int j) {
    double root = p->subspace.root[j];
    return p->linear[j] + root * root * (s->value[j] - p->centre[j]);
}

/* Bring the costs and reduced costs up to date, after the plan has moved. */
static void follow_gradient(Simplex *s, const Proximal *p) {
    int first = p->subspace.first;
    clear(s->prices);
    for (int place = 0; place < s->rows; place++) {
        int j = s->factors.basic[place];
        if (j < first) add_at(s->prices, place, gradient(s, p, j) - s->cost[j]);
    }
    btran(&s->factors, s->prices);
    price(s);
    update_duals(s, 1);
    note_changed_duals(s);
    for (int j = 0; j < first; j++) {
        s->reduced[j] += gradient(s, p, j) - s->cost[j];
        s->cost[j] = gradient(s, p, j);
        insert(s->attractive, j / LANES);
    }
}

/* Where a move ends: at the limit of a basic variable, or of a superbasic one, or at neither. */
typedef struct {
    double share; /* of the direction */
    int place, number;
    bool is_upper;
} Move;

/* Move along `sign` times a direction, for at most `longest` times its length. */
static Move move_along(Simplex *s, const Subspace *z, double *direction, double sign,
                       double longest) {
    const double *changes = of_superbasics(z, direction);
    double largest = 0;
    for (int i = 0; i < z->count; i++) largest = greater(largest, absolute(changes[i]));
    Move move = {longest, -1, -1, false};
    if (largest == 0) return move;
    double unit = sign / largest, length = longest * largest; /* so that rates are at most one */
    clear(s->column);
    for (int i = 0; i < z->count; i++) {
        double rate = unit * changes[i], distance = greater(room(s, z->superbasic[i], rate), 0);
        if (absolute(rate) < NEGLIGIBLE) continue;
        add_column(s, s->column, rate, z->superbasic[i]);
        if (distance < length * absolute(rate))
            length = distance / absolute(rate), move.number = i, move.is_upper = rate > 0;
    }
    ftran(&s->factors, s->column);
    Step step = primal_ratio_test(s, 1, length);
    if (step.place >= 0) move = (Move){0, step.place, -1, s->column.value[step.place] < 0};
    if (!is_finite(move.share = step.length / largest)) return move;
    update_values(s, step.length);
    for (int i = 0; i < z->count; i++)
        s->value[z->superbasic[i]] += step.length * unit * changes[i];
    return move;
}

/* Hold the variable that has ended a move at its limit. If it is basic, the superbasic variable
 * with the largest pivot takes its place. Returns false if that pivot is doubtful. */
static bool hold_at_limit(Simplex *s, Subspace *z, Move move, bool is_flat) {
    int number = move.number;
    if (move.place < 0) {
        CLEAR(z->normal, z->count);
        z->normal[number] = 1;
        rest_at_limit(s, z->superbasic[number], move.is_upper);
        insert(s->attractive, z->superbasic[number] / LANES);
    } else {
        compute_row(s, move.place);
        number = 0;
        for (int i = 0; i < z->count; i++) {
            z->normal[i] = s->row[z->superbasic[i]];
            if (absolute(z->normal[i]) > absolute(z->normal[number])) number = i;
        }
        compute_column(s, z->superbasic[number]);
        if (!pivots_agree(s, move.place, z->superbasic[number])) return false;
        take_primal_pivot(s, move.place, z->superbasic[number], move.is_upper);
    }
    isolate_last(z, is_flat);
    drop_superbasic(z, number);
    return true;
}

/* Move to the minimum over the superbasic variables, holding each variable that reaches a limit.
 * A flat last direction is followed first, as far as it goes. */
static Outcome minimise_in_subspace(Simplex *s, Subspace *z, bool is_flat) {
    for (; z->count; is_flat = false) {
        if (++s->pivots > s->most_pivots) return GAVE_UP;
        double *last = direction_at(z, z->count - 1);
        Move move = is_flat ? move_along(s, z, last, last[0] < 0 ? 1 : -1, INFINITE)
                            : move_along(s, z, newton_step(z), 1, 1);
        if (!is_finite(move.share)) return UNBOUNDED;
        bool is_blocked = move.place >= 0 || move.number >= 0;
        for (int k = 0; k < z->count && !is_flat; k++)
            direction_at(z, k)[0] *= is_blocked ? 1 - move.share : 0;
        if (!is_blocked) break;
        if (!hold_at_limit(s, z, move, is_flat)) return s->factors.updates ? AGAIN : GAVE_UP;
        if (is_due_for_factorising(&s->factors)) {
            Outcome found = refactorise(s);
            if (found != OPTIMAL) return found;
        }
    }
    return OPTIMAL;
}

/* From a feasible point, add one variable after another whose reduced cost promises a gain. */
static Outcome active_set(Simplex *s, Proximal *p) {
    Subspace *z = &p->subspace;
    reset_weights(s);
    insert_all_below(s->attractive, s->chunks);
    z->count = 0;
    FOR_EACH(j, s->between) {
        if (add_superbasic(s, z, j)) continue;
        z->count--;
        insert(s->between, j);
    }
    Outcome found = minimise_in_subspace(s, z, false);
    while (found == OPTIMAL) {
        follow_gradient(s, p);
        int entering = choose_improving(s);
        found = entering < 0 ? AGAIN : minimise_in_subspace(s, z, !add_superbasic(s, z, entering));
    }
    for (int i = 0; i < z->count; i++)
        if (s->status[z->superbasic[i]] == BETWEEN) insert(s->between, z->superbasic[i]);
    return found;
}

/* Solve the loaded QP from its statuses and nonbasic values. The dual simplex method finds a
 * feasible point if they give none. */
static Outcome solve_qp(Simplex *s, Proximal *p) {
    allow_pivots(s);
    s->most_pivots += PIVOTS_PER_PLAN_VARIABLE * (int64_t)p->subspace.first;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        if ((!s->has_factors || s->factors.updates) && refactorise(s) == GAVE_UP) return GAVE_UP;
        refresh_values(s);
        for (int j = 0; j < p->subspace.first; j++) s->cost[j] = gradient(s, p, j);
        refresh_duals(s);
        bool is_feasible = is_primal_feasible(s);
        if (is_feasible && is_dual_feasible(s)) return OPTIMAL;
        Outcome found = is_feasible ? active_set(s, p) : dual_simplex(s);
        if (found != AGAIN) return found;
        if (is_feasible) clip_nonbasic_values(s);
    }
    return GAVE_UP;
}
