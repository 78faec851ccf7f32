/* The basis matrix as B = L U E[0] E[1] ..., and solves with it.
 *
 * Rows and basic columns are numbered by their *place* in the order of the pivots, so that L and U
 * are triangular as they stand. Each E is the identity but for one column, and stands for one
 * change of the basis (the product form). A solve visits only the nonzeros of its result, in the
 * spirit of Hall and McKinnon (2005).
 */

enum { MOST_UPDATES = 100, MOST_FILL = 20 };
static const double NEGLIGIBLE = 1e-14;  /* a solve drops smaller numbers */
static const double LEAST_PIVOT = 1e-10; /* a column with none so large depends on the others */
static const double THRESHOLD = 0.1;     /* a pivot's least share of its column's largest entry */

typedef struct {
    int size, capacity; /* the count of rows, and the most entries of each factor */
    int *basic;         /* [place]: the column */
    int *row_at, *place_of_row;
    Sparse l, u, l_by_row, u_by_row; /* without their diagonals; that of L is all ones */
    double *reciprocal;              /* [place]: of U's diagonal */

    double eliminated; /* the operations that elimination took */

    int updates;
    Sparse etas; /* each E's column, without its pivot */
    int eta_place[MOST_UPDATES];
    double eta_pivot[MOST_UPDATES];

    /* While factorising. A row or column is *open* until it has a pivot. */
    int placed;
    int *row_count, *row_sum; /* [row]: its entries in open columns, and those columns' XOR */
    int *stack, *open, *sorted;
    Vector work; /* by row */
    Set pending; /* places */
} Factors;

static void init_factors(Factors *f, Memory *memory, int rows, int entries) {
    f->size = rows;
    f->capacity = (int)lesser((double)rows * rows, (double)MOST_FILL * entries) + rows;
    Sparse *matrices[] = {&f->l, &f->u, &f->l_by_row, &f->u_by_row};
    for (int k = 0; k < 4; k++) *matrices[k] = new_sparse(memory, rows, f->capacity);
    f->etas = new_sparse(memory, MOST_UPDATES, MOST_UPDATES * rows);
    int **lists[] = {&f->basic,   &f->row_at, &f->place_of_row, &f->row_count,
                     &f->row_sum, &f->stack,  &f->open};
    for (int k = 0; k < 7; k++) ALLOCATE(memory, *lists[k], rows);
    ALLOCATE(memory, f->sorted, rows + 2);
    ALLOCATE(memory, f->reciprocal, rows);
    f->work = new_vector(memory, rows);
    f->pending = new_set(memory, rows);
}

static inline bool is_open(const Factors *f, int row) { return f->place_of_row[row] < 0; }

/* Give the next place to a row and a column, whose entries in L and U end at these. */
static inline void place_pivot(Factors *f, int row, int column, double pivot, int l_end,
                               int u_end) {
    int place = f->placed++;
    f->basic[place] = column;
    f->row_at[place] = row;
    f->place_of_row[row] = place;
    f->reciprocal[place] = 1 / pivot;
    f->l.start[place + 1] = l_end;
    f->u.start[place + 1] = u_end;
}

/* Pivot on a column that no earlier pivot changes, so that its entries pass straight into L and U.
 * Until all rows have places, L holds their own numbers. */
static bool pivot_on_singleton(Factors *f, Sparse a, int row, int column) {
    double pivot = 0;
    FOR_ENTRIES(e, a, column) pivot = a.index[e] == row ? a.value[e] : pivot;
    if (absolute(pivot) < LEAST_PIVOT) return false;
    int l_end = f->l.start[f->placed], u_end = f->u.start[f->placed];
    FOR_ENTRIES(e, a, column) {
        int other = a.index[e];
        if (!is_open(f, other)) {
            f->u.index[u_end] = f->place_of_row[other];
            f->u.value[u_end++] = a.value[e];
        } else if (other != row) {
            f->l.index[l_end] = other;
            f->l.value[l_end++] = a.value[e] / pivot;
        }
    }
    place_pivot(f, row, column, pivot, l_end, u_end);
    return true;
}

/* Pivot on columns with one entry in the open rows, in sweeps while those find many. Returns how
 * many of the columns in `open` are left. */
static int take_column_singletons(Factors *f, Sparse a, int count) {
    for (int before = 2 * count + 1; 8 * count < 7 * before;) {
        before = count;
        count = 0;
        for (int k = 0; k < before; k++) {
            int column = f->open[k], entries = 0, row = 0;
            FOR_ENTRIES(e, a, column) {
                entries += is_open(f, a.index[e]);
                row = is_open(f, a.index[e]) ? a.index[e] : row;
            }
            if (entries != 1 || !pivot_on_singleton(f, a, row, column)) f->open[count++] = column;
        }
    }
    return count;
}

/* Pivot on rows with one entry in the open columns. That column is then the row's XOR. */
static int take_row_singletons(Factors *f, Sparse a, int count) {
    CLEAR(f->row_count, f->size);
    CLEAR(f->row_sum, f->size);
    for (int k = 0; k < count; k++) {
        FOR_ENTRIES(e, a, f->open[k]) {
            f->row_count[a.index[e]]++;
            f->row_sum[a.index[e]] ^= k;
        }
    }
    int waiting = 0, left = 0;
    for (int row = 0; row < f->size; row++)
        if (f->row_count[row] == 1 && is_open(f, row)) f->stack[waiting++] = row;
    while (waiting) {
        int row = f->stack[--waiting], k = f->row_sum[row];
        if (f->row_count[row] != 1 || !pivot_on_singleton(f, a, row, f->open[k])) continue;
        FOR_ENTRIES(e, a, f->open[k]) {
            int other = a.index[e];
            f->row_sum[other] ^= k;
            if (--f->row_count[other] == 1 && is_open(f, other)) f->stack[waiting++] = other;
        }
        f->open[k] = -1;
    }
    for (int k = 0; k < count; k++)
        if (f->open[k] >= 0) f->open[left++] = f->open[k];
    return left;
}

/* Put the open columns into `stack`, those with the fewest entries in open rows first. */
static void sort_by_count(Factors *f, Sparse a, int count) {
    int *entries = f->row_sum, most = f->size - f->placed;
    CLEAR(f->sorted, most + 2);
    for (int k = 0; k < count; k++) {
        entries[k] = 0;
        FOR_ENTRIES(e, a, f->open[k]) entries[k] += is_open(f, a.index[e]);
        f->sorted[entries[k] + 1]++;
    }
    for (int length = 0; length < most; length++) f->sorted[length + 1] += f->sorted[length];
    for (int k = 0; k < count; k++) f->stack[f->sorted[entries[k]]++] = f->open[k];
}

static inline void add_to_work(Factors *f, int row, double amount) {
    f->work.value[row] += amount;
    if (is_open(f, row)) insert(f->work.nonzeros, row);
    else insert(f->pending, f->place_of_row[row]);
}

/* Among the entries of `work` that are large enough, return the one of the shortest row, or -1. */
static int choose_pivot_row(const Factors *f) {
    double largest = 0;
    FOR_EACH(row, f->work.nonzeros) largest = greater(largest, absolute(f->work.value[row]));
    int best = -1;
    FOR_EACH(row, f->work.nonzeros) {
        if (absolute(f->work.value[row]) < greater(THRESHOLD * largest, LEAST_PIVOT)) continue;
        if (best < 0 || f->row_count[row] < f->row_count[best]) best = row;
    }
    return best;
}

/* One step of left-looking elimination (Gilbert and Peierls 1988): solve with L so far, and pivot
 * on the result. A column that depends on the earlier ones is left out. */
static void eliminate(Factors *f, Sparse a, int column) {
    int l_end = f->l.start[f->placed], u_end = f->u.start[f->placed];
    FOR_ENTRIES(e, a, column) {
        add_to_work(f, a.index[e], a.value[e]);
        f->row_count[a.index[e]]--;
    }
    for (int w = 0; w < f->pending.words; w++) {
        while (f->pending.word[w]) {
            int place = 64 * w + lowest_bit(f->pending.word[w]);
            double x = f->work.value[f->row_at[place]];
            erase(f->pending, place);
            f->work.value[f->row_at[place]] = 0;
            if (absolute(x) < NEGLIGIBLE) continue;
            f->u.index[u_end] = place;
            f->u.value[u_end++] = x;
            f->eliminated += length_of(f->l, place);
            FOR_ENTRIES(e, f->l, place) add_to_work(f, f->l.index[e], -x * f->l.value[e]);
        }
    }
    int pivot_row = choose_pivot_row(f);
    if (pivot_row >= 0) {
        double pivot = f->work.value[pivot_row];
        FOR_EACH(row, f->work.nonzeros) {
            if (row == pivot_row || absolute(f->work.value[row]) < NEGLIGIBLE) continue;
            f->l.index[l_end] = row;
            f->l.value[l_end++] = f->work.value[row] / pivot;
        }
        place_pivot(f, pivot_row, column, pivot, l_end, u_end);
    }
    clear(f->work);
}

static inline void pivot_on_logical(Factors *f, int row, int first_logical) {
    place_pivot(f, row, first_logical + row, -1, f->l.start[f->placed], f->u.start[f->placed]);
}

/* Factorise the first `count` columns in `open`, of which there are at most as many as rows.
 *
 * From `first_logical` on, the columns of `a` are those of -I. They take the place of any that
 * are missing or dependent, so the result is a basis in every case. Returns false only if the
 * factors do not fit. */
static bool factorise(Factors *f, Sparse a, int first_logical, int count) {
    int left = f->placed = f->updates = 0;
    f->eliminated = 0;
    for (int row = 0; row < f->size; row++) f->place_of_row[row] = -1;
    for (int k = 0; k < count; k++) {
        int column = f->open[k];
        if (column < first_logical) f->open[left++] = column;
        else pivot_on_logical(f, column - first_logical, first_logical);
    }
    left = take_row_singletons(f, a, take_column_singletons(f, a, left));
    sort_by_count(f, a, left);
    for (int k = 0; k < left; k++) {
        int room = f->capacity - f->size;
        if (f->l.start[f->placed] > room || f->u.start[f->placed] > room) return false;
        eliminate(f, a, f->stack[k]);
    }
    for (int row = 0; f->placed < f->size; row++)
        if (is_open(f, row)) pivot_on_logical(f, row, first_logical);
    for (int e = 0; e < f->l.start[f->size]; e++) f->l.index[e] = f->place_of_row[f->l.index[e]];
    transpose(f->l, f->l_by_row, f->size);
    transpose(f->u, f->u_by_row, f->size);
    return true;
}

/* One step of substitution. Without a `reciprocal`, the diagonal is all ones. */
static inline void substitute(Sparse lines, const double *reciprocal, Vector x, int place) {
    double own = x.value[place];
    if (absolute(own) < NEGLIGIBLE) {
        x.value[place] = 0;
        erase(x.nonzeros, place);
        return;
    }
    if (reciprocal) x.value[place] = own *= reciprocal[place];
    FOR_ENTRIES(e, lines, place) add_at(x, lines.index[e], -own * lines.value[e]);
}

static inline void substitute_forwards(Sparse lines, const double *reciprocal, Vector x) {
    for (int w = 0; w < x.nonzeros.words; w++) {
        for (uint64_t left = x.nonzeros.word[w]; left;) {
            int low = lowest_bit(left);
            substitute(lines, reciprocal, x, 64 * w + low);
            left = x.nonzeros.word[w] & (~(uint64_t)1 << low);
        }
    }
}

static inline void substitute_backwards(Sparse lines, const double *reciprocal, Vector x) {
    for (int w = x.nonzeros.words - 1; w >= 0; w--) {
        for (uint64_t left = x.nonzeros.word[w]; left;) {
            int high = highest_bit(left);
            substitute(lines, reciprocal, x, 64 * w + high);
            left = x.nonzeros.word[w] & (bit(high) - 1);
        }
    }
}

/* x = B^-1 x */
static void ftran(const Factors *f, Vector x) {
    substitute_forwards(f->l, NULL, x);
    substitute_backwards(f->u, f->reciprocal, x);
    for (int k = 0; k < f->updates; k++) {
        double own = x.value[f->eta_place[k]];
        if (absolute(own) < NEGLIGIBLE) continue;
        x.value[f->eta_place[k]] = own /= f->eta_pivot[k];
        FOR_ENTRIES(e, f->etas, k) add_at(x, f->etas.index[e], -own * f->etas.value[e]);
    }
}

/* y = y B^-1 */
static void btran(const Factors *f, Vector y) {
    for (int k = f->updates - 1; k >= 0; k--) {
        int place = f->eta_place[k];
        double own = y.value[place];
        FOR_ENTRIES(e, f->etas, k) own -= f->etas.value[e] * y.value[f->etas.index[e]];
        y.value[place] = own / f->eta_pivot[k];
        if (own != 0) insert(y.nonzeros, place);
    }
    substitute_forwards(f->u_by_row, f->reciprocal, y);
    substitute_backwards(f->l_by_row, NULL, y);
}

/* Let a column take a place in the basis, given B^-1 times that column. */
static void update_factors(Factors *f, int place, int column, Vector solved) {
    int k = f->updates++, end = f->etas.start[k];
    f->basic[place] = column;
    f->eta_place[k] = place;
    f->eta_pivot[k] = solved.value[place];
    FOR_EACH(other, solved.nonzeros) {
        f->etas.index[end] = other;
        f->etas.value[end] = solved.value[other];
        end += other != place && absolute(solved.value[other]) >= NEGLIGIBLE;
    }
    f->etas.start[k + 1] = end;
}

/* Whether the updates have no more room, or have cost the solves more than new factors would. */
static bool is_due_for_factorising(const Factors *f) {
    double in_etas = f->etas.start[f->updates];
    double in_factors = f->size + f->l.start[f->size] + f->u.start[f->size];
    return f->updates == MOST_UPDATES || f->updates * in_etas > 30 * in_factors + 3 * f->eliminated;
}
