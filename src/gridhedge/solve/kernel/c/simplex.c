/* Solve one LP from any basis: by the dual method until it is feasible, and then by the primal. */

enum { MOST_ROUNDS = 12 };              /* of one method or the other; three are usual */
static const double VALUE_NOISE = 1e-9; /* a smaller value is zero, or alone it breaks a row */

/* Where a piece lies in a whole programme, and the powers of two that scale it. */
typedef struct {
    Simplex *simplex;
    const int *rows, *columns, *entries;
    const double *row_scale, *column_scale, *entry_scale;
    double objective_scale;
} Piece;

/* The numbers of a whole programme. */
typedef struct {
    const double *cost, *lower, *upper, *data, *row_lower, *row_upper;
} Program;

/* Those of several programmes, one after another in each array. */
typedef struct {
    int64_t count, rows, columns, entries;
    Program all;
} Stack;

static Program program_at(const Stack *stack, int64_t k) {
    int64_t rows = stack->rows, columns = stack->columns, entries = stack->entries;
    Program all = stack->all;
    return (Program){all.cost + k * columns, all.lower + k * columns,  all.upper + k * columns,
                     all.data + k * entries, all.row_lower + k * rows, all.row_upper + k * rows};
}

static void load(const Piece *piece, const Program *program) {
    Simplex *s = piece->simplex;
    int entries = s->by_column.start[s->columns], changes = 0;
    for (int e = 0; e < entries; e++) {
        double entry = program->data[piece->entries[e]] * piece->entry_scale[e];
        changes |= entry != s->by_column.value[e];
        s->by_column.value[e] = entry;
    }
    if (changes) {
        s->has_factors = false;
        for (int e = 0; e < entries; e++)
            s->by_row.value[s->place_by_row[e]] = s->by_column.value[e];
    }
    for (int j = 0; j < s->columns; j++) {
        int column = piece->columns[j];
        double scale = piece->column_scale[j], inverse = 1 / scale;
        s->cost[j] = program->cost[column] * scale * piece->objective_scale;
        s->lower[j] = program->lower[column] * inverse;
        s->upper[j] = program->upper[column] * inverse;
    }
    for (int i = 0; i < s->rows; i++) {
        s->lower[s->columns + i] = program->row_lower[piece->rows[i]] * piece->row_scale[i];
        s->upper[s->columns + i] = program->row_upper[piece->rows[i]] * piece->row_scale[i];
    }
}

/* Write the solution into the whole programme's arrays. `reduced` may be NULL. */
static void unload(const Piece *piece, double *values, double *reduced, double *duals) {
    const Simplex *s = piece->simplex;
    double unit = 1 / piece->objective_scale;
    for (int j = 0; j < s->columns; j++) {
        bool is_noise = absolute(s->value[j]) < VALUE_NOISE;
        values[piece->columns[j]] = is_noise ? 0 : s->value[j] * piece->column_scale[j];
    }
    for (int j = 0; reduced && j < s->columns; j++)
        reduced[piece->columns[j]] = s->reduced[j] * unit / piece->column_scale[j];
    for (int i = 0; i < s->rows; i++)
        duals[piece->rows[i]] = s->reduced[s->columns + i] * unit * piece->row_scale[i];
}

/* A stored basis has two bits for each status. Its byte k holds those of the variables k,
 * k + bytes, k + 2 bytes and k + 3 bytes. */
static void store_basis(const Simplex *s, uint8_t *restrict stored) {
    const uint8_t *status = s->status;
    int bytes = stored_bytes(s->variables);
    for (int k = 0; k < bytes; k++)
        stored[k] = status[k] | status[k + bytes] << 2 | status[k + 2 * bytes] << 4 |
                    status[k + 3 * bytes] << 6;
}

static void restore_basis(Simplex *s, const uint8_t *restrict stored) {
    uint8_t *status = s->status, changes = 0;
    int bytes = stored_bytes(s->variables);
    for (int part = 0; part < 4; part++) {
        for (int k = 0; k < bytes; k++) {
            uint8_t restored = stored[k] >> 2 * part & 3;
            changes |= restored ^ status[k + part * bytes];
            status[k + part * bytes] = restored;
        }
    }
    s->has_factors &= !changes;
}

/* Put each nonbasic variable at the limit that its status names, or else at its other one, or
 * else at zero. Basic values and the duals start from zero. */
static void start_from_status(Simplex *s) {
    uint8_t *restrict status = s->status;
    double *restrict value = s->value, *restrict direction = s->direction;
    const double *lower = s->lower, *upper = s->upper;
    int variables = s->variables, free = 0;
    for (int j = 0; j < variables; j++) {
        bool has_lower = lower[j] > -INFINITE, has_upper = upper[j] < INFINITE;
        bool is_nonbasic = status[j] != BASIC, rests = is_nonbasic & (has_lower | has_upper);
        bool is_upper = has_upper & ((status[j] == AT_UPPER) | !has_lower);
        status[j] = rests ? (is_upper ? AT_UPPER : AT_LOWER) : is_nonbasic ? BETWEEN : BASIC;
        value[j] = rests ? (is_upper ? upper[j] : lower[j]) : 0;
        direction[j] = (rests & (lower[j] != upper[j])) ? (is_upper ? -1 : 1) : 0;
        free += is_nonbasic & !rests;
    }
    CLEAR(s->between.word, s->between.words);
    for (int j = 0; free && j < variables; j++)
        if (status[j] == BETWEEN) insert(s->between, j);
    CLEAR(s->reduced + s->columns, s->rows);
}

static bool is_primal_feasible(const Simplex *s) {
    int violations = 0;
    for (int j = 0; j < s->variables; j++)
        violations += !(absolute(violation(s, j)) <= PRIMAL_TOLERANCE);
    return !violations;
}

static bool is_dual_feasible(const Simplex *s) {
    int violations = 0;
    for (int j = 0; j < s->variables; j++) violations += has_wrong_sign(s, j);
    FOR_EACH(j, s->between) violations += absolute(s->reduced[j]) > DUAL_TOLERANCE;
    return !violations;
}

/* The primal method may leave nonbasic variables just past their limits. */
static void clip_nonbasic_values(Simplex *s) {
    for (int j = 0; j < s->variables; j++) {
        double limit = s->status[j] == AT_UPPER ? s->upper[j] : s->lower[j];
        s->value[j] = s->status[j] <= AT_UPPER ? limit : s->value[j];
    }
}

static void allow_pivots(Simplex *s) {
    s->most_pivots = s->pivots + 200 + 5 * (int64_t)s->rows + s->columns;
    s->random = 88172645463325252; /* so that an LP's answer does not depend on earlier ones' */
}

/* Solve the loaded LP from its statuses, which need not form a basis. */
static Outcome solve_lp(Simplex *s) {
    allow_pivots(s);
    start_from_status(s);
    if ((!s->has_factors || s->factors.updates) && refactorise(s) == GAVE_UP) return GAVE_UP;
    refresh_duals(s);
    flip_to_cheaper_limits(s);
    refresh_values(s);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        bool is_feasible = is_primal_feasible(s);
        if (is_feasible && is_dual_feasible(s)) return OPTIMAL;
        Outcome found = is_feasible ? primal_simplex(s) : dual_simplex(s);
        if (found != AGAIN) return found;
        if (is_feasible) clip_nonbasic_values(s);
        refresh_values(s);
        refresh_duals(s);
    }
    return GAVE_UP;
}

/* Solve the loaded LP from the basis of its nearest neighbour. */
static Outcome solve_new_lp(Simplex *s) {
    Neighbours *neighbours = &s->neighbours;
    CLEAR(new_sketch(neighbours), SKETCH);
    add_to_sketch(neighbours, s->cost, s->columns);
    add_to_sketch(neighbours, s->lower, s->variables);
    add_to_sketch(neighbours, s->upper, s->variables);
    const uint8_t *basis = nearest_neighbour(neighbours);
    if (basis) restore_basis(s, basis);
    Outcome outcome = solve_lp(s);
    if (outcome == OPTIMAL) store_basis(s, add_neighbour(neighbours));
    return outcome;
}
