/* The primal simplex method, with Devex pricing and the ratio test of Harris (1973).
 *
 * Values stay within their limits, while variables whose reduced costs promise a gain enter the
 * basis. A nonbasic variable may start anywhere between its limits.
 */

static const double LARGEST_WEIGHT = 1e8; /* past which the Devex weights start anew */

/* Where a move ends: at a basic variable's limit, or, with a place of -1, at its full length. */
typedef struct {
    double length;
    int place;
} Step;

static void note_changed_duals(Simplex *s) {
    for (int w = 0; w < s->in_row.words; w++) s->attractive.word[w] |= s->in_row.word[w];
}

/* Return the variable at a limit whose weighted reduced cost promises most, or -1. */
static int most_attractive(Simplex *s) {
    int best = -1;
    double most = 0;
    FOR_EACH(chunk, s->attractive) {
        Chunk slopes = CHUNK(s->reduced, chunk) * CHUNK(s->direction, chunk);
        __auto_type gains = slopes < -DUAL_TOLERANCE;
        __auto_type leads = gains & (slopes * slopes > most * CHUNK(s->weight, chunk));
        if (!ANY(gains)) erase(s->attractive, chunk);
        if (!ANY(leads)) continue;
        FOR_LANES(j, chunk) {
            double merit = s->reduced[j] * s->reduced[j] / s->weight[j];
            if (has_wrong_sign(s, j) && merit > most) best = j, most = merit;
        }
    }
    return best;
}

/* The same, but a variable between its limits comes first. */
static int choose_improving(Simplex *s) {
    FOR_EACH(j, s->between)
        if (absolute(s->reduced[j]) > DUAL_TOLERANCE) return j;
    return most_attractive(s);
}

/* How far a variable is from the limit that it approaches at this rate. */
static inline double room(const Simplex *s, int j, double rate) {
    return rate > 0 ? s->upper[j] - s->value[j] : s->value[j] - s->lower[j];
}

/* The basic values move at the rate -sign column, for at most the length `longest`. Of those that
 * reach a limit first, within the tolerance, the one with the largest pivot ends the move. */
static Step primal_ratio_test(Simplex *s, double sign, double longest) {
    double bound = longest, largest = 0;
    int count = 0;
    FOR_EACH(place, s->column.nonzeros) {
        double rate = -sign * s->column.value[place], pivot = absolute(rate);
        double distance = room(s, s->factors.basic[place], rate);
        if (pivot < PIVOT_TOLERANCE || !(distance < bound * pivot)) continue;
        s->breakpoints[count++] = (Breakpoint){greater(distance, 0) / pivot, pivot, place};
        bound = lesser(bound, greater(distance + PRIMAL_TOLERANCE / 2, 0) / pivot);
    }
    Step step = {longest, -1};
    for (int k = 0; k < count && bound < longest; k++) {
        Breakpoint point = s->breakpoints[k];
        if (point.ratio > bound || point.pivot <= largest) continue;
        step = (Step){point.ratio, point.variable};
        largest = point.pivot;
    }
    return step;
}

static void update_primal_weights(Simplex *s, int entering, int leaving) {
    double weight = s->weight[entering] / (s->row[entering] * s->row[entering]);
    FOR_EACH(chunk, s->in_row)
        FOR_LANES(j, chunk) s->weight[j] = greater(s->weight[j], s->row[j] * s->row[j] * weight);
    s->weight[leaving] = greater(weight, 1);
    if (weight > LARGEST_WEIGHT) reset_weights(s);
}

/* Let a basic variable that has reached a limit leave the basis, given the pivot's row and column.
 * It stays where it is, which may be just past the limit, so that the rows still hold. */
static void take_primal_pivot(Simplex *s, int place, int entering, bool to_upper) {
    int leaving = s->factors.basic[place];
    double value = s->value[leaving];
    update_primal_weights(s, entering, leaving);
    rest_at_limit(s, leaving, to_upper);
    s->value[leaving] = value;
    exchange(s, place, entering);
    note_changed_duals(s);
}

static Outcome primal_simplex(Simplex *s) {
    reset_weights(s);
    insert_all_below(s->attractive, s->chunks);
    for (int entering; (entering = choose_improving(s)) >= 0;) {
        if (++s->pivots > s->most_pivots) return GAVE_UP;
        double sign = s->reduced[entering] < 0 ? 1 : -1;
        compute_column(s, entering);
        Step step = primal_ratio_test(s, sign, room(s, entering, sign));
        if (!is_finite(step.length)) return UNBOUNDED;
        if (step.place >= 0) compute_row(s, step.place);

        bool is_sound = step.place < 0 || pivots_agree(s, step.place, entering);
        if (is_sound) {
            update_values(s, sign * step.length);
            s->value[entering] += sign * step.length;
            if (step.place < 0) rest_at_limit(s, entering, sign > 0);
            else take_primal_pivot(s, step.place, entering, sign * s->column.value[step.place] < 0);
        } else if (!s->factors.updates) return GAVE_UP;
        if (!is_sound || is_due_for_factorising(&s->factors)) {
            Outcome found = refactorise(s);
            if (found != OPTIMAL) return found;
        }
    }
    return AGAIN;
}
