/* An LP with a basis, and the steps that the primal and the dual simplex method share.
 *
 *     minimise cost z,  with  [A, -I] z = 0  and  lower <= z <= upper
 *
 * The *variables* z are the columns of A and then the *logicals*, which are the rows' activities.
 * So a logical's reduced cost is its row's dual. The notation follows Koberstein (2005).
 */

/* The LP comes scaled, with values and costs not far from ten. */
static const double PRIMAL_TOLERANCE = 1e-9, DUAL_TOLERANCE = 1e-9, PIVOT_TOLERANCE = 1e-8;
static const double DUAL_NOISE = 1e-11; /* a smaller dual is zero */
enum { FULL_ROW_SHARE = 8 };            /* a row with an eighth of the columns is stored in full */

/* A variable's status. One that is nonbasic and BETWEEN its limits is usually free, and at zero. */
enum { AT_LOWER, AT_UPPER, BETWEEN, BASIC };

/* How a method has ended. All are only claims. After AGAIN, values and duals are computed anew. */
typedef enum { OPTIMAL, INFEASIBLE, UNBOUNDED, GAVE_UP, AGAIN } Outcome;

typedef struct {
    double ratio, pivot;
    int variable;
} Breakpoint;

typedef struct {
    Memory memory;
    int rows, columns, variables, chunks;
    Sparse by_column;  /* [A, -I] */
    Sparse by_row;     /* A */
    int *place_by_row; /* [entry of by_column] */

    /* By variable, in whole chunks. */
    double *cost, *lower, *upper, *value, *reduced;
    double *direction; /* 1 if it is nonbasic and may rise, -1 if it may fall, and else 0 */
    double *weight;    /* the Devex reference weight */
    uint8_t *status;
    Set between;

    Factors factors;
    bool has_factors; /* of this matrix and this status */

    Vector column; /* B^-1 times the entering column */
    Vector prices; /* a row of B^-1, or other multipliers of the rows by place */
    double *row;   /* [variable]: prices times [A, -I] */
    Set in_row;    /* the chunks in which that is not zero */

    Set infeasible; /* places, for the dual method */
    double *merit;  /* [place] */
    Breakpoint *breakpoints;
    Set attractive; /* chunks, for the primal method */

    Neighbours neighbours;
    int64_t pivots, most_pivots;
    uint64_t random;
} Simplex;

static void lay_out_rows(Simplex *s, const int *lengths) {
    for (int row = 0; row < s->rows; row++) s->by_row.start[row + 2] = lengths[row];
    for (int row = 0; row < s->rows; row++) s->by_row.start[row + 2] += s->by_row.start[row + 1];
    int *next = s->by_row.start + 1;
    for (int j = 0; j < s->columns; j++) {
        FOR_ENTRIES(e, s->by_column, j) {
            int row = s->by_column.index[e];
            s->place_by_row[e] = lengths[row] == s->columns ? next[row] + j : next[row]++;
            s->by_row.index[s->place_by_row[e]] = j;
        }
    }
    for (int row = 0; row < s->rows; row++)
        if (lengths[row] == s->columns) next[row] += s->columns;
}

static void init_matrix(Simplex *s, const int *start, const int *index) {
    int entries = start[s->columns], stored = 0, *lengths = s->factors.row_count;
    COPY(s->by_column.start, start, s->columns + 1);
    COPY(s->by_column.index, index, entries);
    for (int e = 0; e < entries; e++) lengths[index[e]]++;
    for (int row = 0; row < s->rows; row++) {
        s->by_column.index[entries + row] = row;
        s->by_column.value[entries + row] = -1;
        s->by_column.start[s->columns + row + 1] = entries + row + 1;
        if (lengths[row] > 2 * LANES && lengths[row] > s->columns / FULL_ROW_SHARE)
            lengths[row] = s->columns;
        stored += lengths[row];
    }
    s->by_row = new_sparse(&s->memory, s->rows, stored);
    if (!s->memory.has_failed) lay_out_rows(s, lengths);
}

void free_simplex(Simplex *s) {
    release(&s->memory);
    __builtin_free(s);
}

/* Return a solver for LPs whose A has this pattern by columns, or NULL for want of memory. */
Simplex *new_simplex(int rows, int columns, const int *start, const int *index) {
    Simplex *s = __builtin_calloc(1, sizeof *s);
    if (!s) return NULL;
    Memory *memory = &s->memory;
    s->rows = rows;
    s->columns = columns;
    s->variables = rows + columns;
    s->chunks = chunks_for(s->variables);
    s->by_column = new_sparse(memory, s->variables, start[columns] + rows);
    ALLOCATE(memory, s->place_by_row, start[columns]);
    double **arrays[] = {&s->cost,    &s->lower,     &s->upper,  &s->value,
                         &s->reduced, &s->direction, &s->weight, &s->row};
    for (int k = 0; k < 8; k++) ALLOCATE(memory, *arrays[k], LANES * s->chunks);
    ALLOCATE(memory, s->status, LANES * s->chunks);
    ALLOCATE(memory, s->merit, rows);
    ALLOCATE(memory, s->breakpoints, s->variables);
    s->column = new_vector(memory, rows);
    s->prices = new_vector(memory, rows);
    s->between = new_set(memory, s->variables);
    s->infeasible = new_set(memory, rows);
    s->in_row = new_set(memory, s->chunks);
    s->attractive = new_set(memory, s->chunks);
    init_neighbours(&s->neighbours, memory, s->variables);
    init_factors(&s->factors, memory, rows, start[columns] + rows);
    if (!memory->has_failed) init_matrix(s, start, index);
    if (!memory->has_failed) return s;
    free_simplex(s);
    return NULL;
}

/* Return a number from 1 to 2, by Marsaglia's xorshift. */
static double random_factor(Simplex *s) {
    s->random ^= s->random << 13;
    s->random ^= s->random >> 7;
    s->random ^= s->random << 17;
    return 1 + (double)(s->random >> 11) * 0x1p-53;
}

static inline void rest_at_limit(Simplex *s, int j, bool is_upper) {
    s->status[j] = is_upper ? AT_UPPER : AT_LOWER;
    s->value[j] = is_upper ? s->upper[j] : s->lower[j];
    s->direction[j] = s->lower[j] == s->upper[j] ? 0 : is_upper ? -1 : 1;
    erase(s->between, j);
}

/* Make a variable nonbasic where it is. */
static inline void rest_between(Simplex *s, int j) {
    s->status[j] = BETWEEN;
    s->direction[j] = 0;
    insert(s->between, j);
}

static inline void make_basic(Simplex *s, int j) {
    s->status[j] = BASIC;
    s->direction[j] = 0;
    erase(s->between, j);
}

static inline double violation(const Simplex *s, int j) {
    return s->value[j] - clipped(s->value[j], s->lower[j], s->upper[j]);
}

/* Factorise the columns whose status is BASIC, and change the statuses if those are no basis.
 * Returns OPTIMAL if they were one, and AGAIN if not. */
static Outcome refactorise(Simplex *s) {
    Factors *f = &s->factors;
    int count = 0, claimed = 0;
    for (int j = 0; j < s->variables; j++) {
        if (count < s->rows) f->open[count] = j;
        claimed += s->status[j] == BASIC;
        count = claimed < s->rows ? claimed : s->rows;
    }
    if (!(s->has_factors = factorise(f, s->by_column, s->columns, count))) return GAVE_UP;
    bool is_same = claimed == s->rows;
    for (int place = 0; place < s->rows; place++) is_same &= s->status[f->basic[place]] == BASIC;
    if (is_same) return OPTIMAL;
    for (int j = 0; j < s->variables; j++) {
        if (s->status[j] != BASIC) continue;
        s->value[j] = clipped(s->value[j], s->lower[j], s->upper[j]);
        rest_between(s, j);
    }
    for (int place = 0; place < s->rows; place++) make_basic(s, f->basic[place]);
    return AGAIN;
}

static inline void add_column(const Simplex *s, Vector to, double factor, int j) {
    const int *place_of_row = s->factors.place_of_row;
    FOR_ENTRIES(e, s->by_column, j)
        add_at(to, place_of_row[s->by_column.index[e]], factor * s->by_column.value[e]);
}

/* column = B^-1 times the column of a variable */
static void compute_column(Simplex *s, int j) {
    clear(s->column);
    add_column(s, s->column, 1, j);
    ftran(&s->factors, s->column);
}

/* row = prices [A, -I]. Once that has more terms than chunks, all chunks count as touched. */
static void price(Simplex *s) {
    double *restrict row = s->row;
    const Sparse a = s->by_row;
    const Set in_row = s->in_row;
    int terms = 0, chunks = s->chunks, columns = s->columns;
    FOR_EACH(chunk, in_row) CHUNK(row, chunk) = (Chunk){0};
    CLEAR(in_row.word, in_row.words);
    FOR_EACH(place, s->prices.nonzeros) {
        int i = s->factors.row_at[place];
        double y = s->prices.value[place];
        row[columns + i] = -y;
        if (length_of(a, i) == columns) add_multiple(row, y, a.value + a.start[i], columns);
        else
            FOR_ENTRIES(e, a, i) row[a.index[e]] += y * a.value[e];
        if ((terms += length_of(a, i)) > chunks) continue;
        insert(in_row, (columns + i) / LANES);
        FOR_ENTRIES(e, a, i) insert(in_row, (unsigned)a.index[e] / LANES);
    }
    if (terms > chunks) insert_all_below(in_row, chunks);
}

/* row = the row of B^-1 [A, -I] at a place */
static void compute_row(Simplex *s, int place) {
    clear(s->prices);
    add_at(s->prices, place, 1);
    btran(&s->factors, s->prices);
    price(s);
}

/* reduced -= step row */
static void update_duals(Simplex *s, double step) {
    double *restrict reduced = s->reduced;
    const double *row = s->row;
    if (step != 0)
        FOR_EACH(chunk, s->in_row) CHUNK(reduced, chunk) -= step * CHUNK(row, chunk);
}

/* The basic values -= step column */
static void update_values(Simplex *s, double step) {
    FOR_EACH(place, s->column.nonzeros)
        s->value[s->factors.basic[place]] -= step * s->column.value[place];
}

/* Correct the basic values so that [A, -I] z = 0. From nearly right ones, this is a step of
 * iterative refinement. */
static void refresh_values(Simplex *s) {
    const Sparse a = s->by_row;
    clear(s->column);
    for (int i = 0; i < s->rows; i++) {
        double residual = -s->value[s->columns + i];
        if (length_of(a, i) == s->columns)
            residual += dot(a.value + a.start[i], s->value, s->columns);
        else
            FOR_ENTRIES(e, a, i) residual += a.value[e] * s->value[a.index[e]];
        s->column.value[s->factors.place_of_row[i]] = residual;
    }
    insert_all_below(s->column.nonzeros, s->rows);
    ftran(&s->factors, s->column);
    update_values(s, 1);
}

/* Correct the duals so that basic variables have no reduced cost, and compute all reduced costs
 * from the true costs. That takes out every shift and perturbation. */
static void refresh_duals(Simplex *s) {
    const double *duals = s->reduced + s->columns;
    clear(s->prices);
    for (int place = 0; place < s->rows; place++) {
        int j = s->factors.basic[place];
        double residual = s->cost[j];
        FOR_ENTRIES(e, s->by_column, j)
            residual -= duals[s->by_column.index[e]] * s->by_column.value[e];
        s->prices.value[place] = residual;
    }
    insert_all_below(s->prices.nonzeros, s->rows);
    btran(&s->factors, s->prices);
    CLEAR(s->prices.nonzeros.word, s->prices.nonzeros.words);
    for (int place = 0; place < s->rows; place++) {
        double dual = s->prices.value[place] + duals[s->factors.row_at[place]];
        bool counts = !(absolute(dual) < DUAL_NOISE);
        s->prices.value[place] = counts ? dual : 0;
        s->prices.nonzeros.word[place >> 6] |= counts ? bit(place) : 0;
    }
    price(s);
    for (int j = 0; j < s->variables; j++) s->reduced[j] = s->cost[j] - s->row[j];
}

/* The pivot is computed twice, in its row and in its column. Old factors can make them differ. */
static bool pivots_agree(const Simplex *s, int place, int entering) {
    double pivot = s->column.value[place];
    return absolute(pivot - s->row[entering]) < 1e-6 * absolute(pivot);
}

/* Change the basis, given the pivot's row and column. The leaving variable has its new status. */
static void exchange(Simplex *s, int place, int entering) {
    double step = s->reduced[entering] / s->row[entering];
    update_duals(s, step);
    s->reduced[entering] = 0;
    s->reduced[s->factors.basic[place]] = -step;
    make_basic(s, entering);
    update_factors(&s->factors, place, entering, s->column);
}

static void reset_weights(Simplex *s) {
    for (int j = 0; j < LANES * s->chunks; j++) s->weight[j] = 1;
}
