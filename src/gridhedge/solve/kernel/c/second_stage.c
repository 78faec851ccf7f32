/* Form and solve the second stages of a batch. Nothing here is trusted: `check.c` follows.
 *
 * The parts of a second stage are those of `Layout` in recourse/blocks.py, and the steps are those
 * of recourse/by_highs.py.
 */

/* The structure of a second stage. Lists of entries are places in a programme's `data`. */
typedef struct {
    int64_t rows, columns, first;
    int64_t links; /* the entries of T */
    const int *link_entries, *link_rows, *link_columns;
    int64_t bounds; /* the rows with one entry in W */
    const int *bound_entries, *bound_rows, *bound_columns;
    int64_t lones; /* the columns that are in no other row */
    const int *lone_columns;
    int64_t simples; /* the rows that share no column, each with a run of entries */
    const int *simple_rows, *simple_start, *simple_entries, *simple_columns;
    int64_t piece_count;
    const Piece *pieces;

    /* Work space. The limits are those with T x in the sides, and with rows as bounds. */
    double *lower, *upper, *row_lower, *row_upper, *reduced;
    int *lower_from, *upper_from; /* [column]: the number of the bound row that set the limit */
} Layout;

static void move_plan_into_sides(const Layout *l, const Program *p, const double *plan) {
    double *used = l->row_upper;
    CLEAR(used, l->rows);
    for (int k = 0; k < l->links; k++)
        used[l->link_rows[k]] += p->data[l->link_entries[k]] * plan[l->link_columns[k]];
    for (int i = 0; i < l->rows; i++) {
        l->row_lower[i] = p->row_lower[i] - used[i];
        l->row_upper[i] = p->row_upper[i] - used[i];
    }
}

/* Bounds that cross are made to meet. The check of the rows then shows whether that matters. */
static void turn_rows_into_bounds(const Layout *l, const Program *p) {
    COPY(l->lower, p->lower, l->columns);
    COPY(l->upper, p->upper, l->columns);
    for (int k = 0; k < l->bounds; k++) {
        int i = l->bound_rows[k], j = l->bound_columns[k];
        double entry = p->data[l->bound_entries[k]];
        double low = (entry > 0 ? l->row_lower : l->row_upper)[i] / entry;
        double high = (entry > 0 ? l->row_upper : l->row_lower)[i] / entry;
        l->lower_from[j] = low > l->lower[j] ? k : l->lower_from[j];
        l->upper_from[j] = high < l->upper[j] ? k : l->upper_from[j];
        l->lower[j] = greater(low, l->lower[j]);
        l->upper[j] = lesser(high, l->upper[j]);
    }
    for (int j = 0; j < l->columns; j++) l->upper[j] = greater(l->upper[j], l->lower[j]);
}

/* A row that gave a variable its binding bound takes that variable's reduced cost. */
static void complete_duals(const Layout *l, const Program *p, double *duals) {
    for (int k = 0; k < l->bounds; k++) {
        int j = l->bound_columns[k];
        bool holds_lower = (l->lower_from[j] == k) & (l->lower[j] > p->lower[j]);
        bool holds_upper = (l->upper_from[j] == k) & (l->upper[j] < p->upper[j]);
        bool holds = l->reduced[j] > 0 ? holds_lower : holds_upper;
        duals[l->bound_rows[k]] = holds ? l->reduced[j] / p->data[l->bound_entries[k]] : 0;
    }
}

/* The end of a range that costs least; without a cost, the point nearest to zero. */
static inline double cheapest(double cost, double lower, double upper) {
    return cost > 0 ? lower : cost < 0 ? upper : clipped(0, lower, upper);
}

/* One variable of a simple row, in terms of what it adds to the row's activity. */
typedef struct {
    double ratio, least, most, activity;
} Item;
enum { WIDEST_SIMPLE_ROW = 12 }; /* as in recourse/blocks.py */

/* Whether, at this dual, the row's activity can reach the side that the dual's sign selects. */
static inline bool suffices(const Item *items, int count, double dual, double lower, double upper) {
    double highest = 0;
    for (int k = 0; k < count; k++)
        highest += items[k].ratio <= dual ? items[k].most : items[k].least;
    return dual >= 0 ? highest >= lower : highest > upper;
}

/* Solve a continuous knapsack as recourse/simple_rows.py does, and return the row's dual. */
static double solve_knapsack(Item *items, int count, double lower, double upper) {
    double dual = 0, total = 0;
    for (int k = 0; k < count; k++) dual = greater(dual, items[k].ratio);
    for (int k = -1; k < count; k++) {
        double candidate = k < 0 ? 0 : items[k].ratio;
        if (candidate < dual && suffices(items, count, candidate, lower, upper)) dual = candidate;
    }
    for (int k = 0; k < count; k++)
        total += items[k].activity = cheapest(items[k].ratio - dual, items[k].least, items[k].most);
    double target = dual > 0 ? lower : dual < 0 ? upper : clipped(total, lower, upper);
    for (int k = 0; k < count; k++) {
        if (items[k].ratio != dual) continue;
        double others = 0;
        for (int other = 0; other < count; other++)
            others += other == k ? 0 : items[other].activity;
        items[k].activity = clipped(target - others, items[k].least, items[k].most);
    }
    return dual;
}

static void solve_simple_parts(const Layout *l, const Program *p, double *values, double *duals) {
    for (int k = 0; k < l->lones; k++) {
        int j = l->lone_columns[k];
        values[j] = cheapest(p->cost[j], l->lower[j], l->upper[j]);
    }
    for (int number = 0; number < l->simples; number++) {
        int start = l->simple_start[number], count = l->simple_start[number + 1] - start;
        const int *columns = l->simple_columns + start, *entries = l->simple_entries + start;
        Item items[WIDEST_SIMPLE_ROW];
        for (int k = 0; k < count; k++) {
            double entry = p->data[entries[k]];
            double a = entry * l->lower[columns[k]], b = entry * l->upper[columns[k]];
            items[k] = (Item){p->cost[columns[k]] / entry, lesser(a, b), greater(a, b), 0};
        }
        int i = l->simple_rows[number];
        duals[i] = solve_knapsack(items, count, l->row_lower[i], l->row_upper[i]);
        for (int k = 0; k < count; k++) {
            values[columns[k]] = items[k].activity / p->data[entries[k]];
            l->reduced[columns[k]] -= duals[i] * p->data[entries[k]];
        }
    }
}

/* `basis` holds the pieces' stored bases one after another. If it is not known yet, each piece
 * starts from a neighbour's. */
static Outcome solve_second_stage(const Layout *l, const Program *p, const double *plan,
                                  uint8_t *basis, bool is_known, double *values, double *duals) {
    move_plan_into_sides(l, p, plan);
    turn_rows_into_bounds(l, p);
    Program formed = {p->cost, l->lower, l->upper, p->data, l->row_lower, l->row_upper};
    COPY(l->reduced, p->cost, l->columns);
    CLEAR(values, l->columns);
    CLEAR(duals, l->rows);
    solve_simple_parts(l, p, values, duals);
    Outcome outcome = OPTIMAL;
    for (const Piece *piece = l->pieces; piece < l->pieces + l->piece_count; piece++) {
        Simplex *s = piece->simplex;
        if (is_known) restore_basis(s, basis);
        if (outcome == OPTIMAL) {
            load(piece, &formed);
            outcome = is_known ? solve_lp(s) : solve_new_lp(s);
            unload(piece, values, l->reduced, duals);
        }
        store_basis(s, basis);
        basis += stored_bytes(s->variables);
    }
    complete_duals(l, p, duals);
    for (int j = 0; j < l->columns; j++) values[j] = clipped(values[j], l->lower[j], l->upper[j]);
    return outcome;
}

/* Solve every programme for one plan, and return the count of pivots. Arrays are by programme. */
int64_t solve_batch(const Layout *l, const Stack *stack, const double *plan, uint8_t *bases,
                    int are_known, double *values, double *duals, uint8_t *outcomes) {
    int64_t basis_size = 0, pivots = 0;
    for (int k = 0; k < l->piece_count; k++) {
        basis_size += stored_bytes(l->pieces[k].simplex->variables);
        l->pieces[k].simplex->pivots = 0;
    }
    for (int64_t k = 0; k < stack->count; k++) {
        Program p = program_at(stack, k);
        outcomes[k] = solve_second_stage(l, &p, plan, bases + k * basis_size, are_known,
                                         values + k * l->columns, duals + k * l->rows);
    }
    for (int k = 0; k < l->piece_count; k++) pivots += l->pieces[k].simplex->pivots;
    return pivots;
}
