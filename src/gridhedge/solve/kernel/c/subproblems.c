/* Solve a batch of the subproblems of progressive hedging, each as one piece with its plan free:
 *
 *     minimise  cost z + weights x + rho (x - average)^2 / 2
 *
 * The answers are only claims. kernel/subproblems.py describes the arrays.
 */

typedef struct {
    int64_t first;
    const double *weights; /* [programme, variable of the plan] */
    const double *rho, *average;
} Terms;

/* Where each programme's last solve has ended. */
typedef struct {
    uint8_t *bases;
    int *superbasics; /* [programme, first], padded with -1 */
    double *values;   /* theirs */
} Starts;

typedef struct {
    double *values, *duals;
    uint8_t *outcomes;
} Claims;

static void load_with_weights(const Piece *piece, const Stack *stack, const Terms *terms,
                              int64_t k) {
    Program program = program_at(stack, k);
    load(piece, &program);
    for (int j = 0; j < terms->first; j++)
        piece->simplex->cost[j] +=
            terms->weights[k * terms->first + j] * piece->column_scale[j] * piece->objective_scale;
}

/* Solve without the proximal term, and return the count of pivots. Unless the bases `are_known`,
 * each programme starts from a neighbour's. */
int64_t solve_priced_batch(const Piece *piece, const Stack *stack, const Terms *terms,
                           uint8_t *bases, int are_known, const Claims *claims) {
    Simplex *s = piece->simplex;
    s->pivots = 0;
    for (int64_t k = 0; k < stack->count; k++, bases += stored_bytes(s->variables)) {
        load_with_weights(piece, stack, terms, k);
        if (are_known) restore_basis(s, bases);
        claims->outcomes[k] = are_known ? solve_lp(s) : solve_new_lp(s);
        unload(piece, claims->values + k * s->columns, NULL, claims->duals + k * s->rows);
        store_basis(s, bases);
    }
    return s->pivots;
}

static void restore_superbasics(Simplex *s, int first, const int *variables, const double *values) {
    for (int i = 0; i < first && variables[i] >= 0; i++) {
        int j = variables[i];
        if (s->status[j] == BASIC) continue;
        if (values[i] <= s->lower[j] || values[i] >= s->upper[j]) {
            rest_at_limit(s, j, values[i] > s->lower[j]);
        } else {
            rest_between(s, j);
            s->value[j] = values[i];
        }
    }
}

/* A free variable at zero needs no place, as it starts there. */
static void store_superbasics(const Simplex *s, int first, int *variables, double *values) {
    int count = 0;
    FOR_EACH(j, s->between) {
        bool is_at_rest = s->value[j] == 0 && !is_finite(s->lower[j]) && !is_finite(s->upper[j]);
        if (count < first && !is_at_rest) variables[count] = j, values[count++] = s->value[j];
    }
    if (count < first) variables[count] = -1;
}

static Proximal new_proximal(Memory *memory, const Piece *piece, const Terms *terms) {
    int first = (int)terms->first, room = 2 * first + 2;
    Proximal p = {.subspace.first = first};
    Subspace *z = &p.subspace;
    double **arrays[] = {&p.linear, &p.centre, &z->root, &z->work, &z->normal};
    for (int k = 0; k < 5; k++) ALLOCATE(memory, *arrays[k], room);
    ALLOCATE(memory, z->superbasic, first + 1);
    ALLOCATE(memory, z->directions, (size_t)(first + 1) * room);
    for (int j = 0; j < first && !memory->has_failed; j++) {
        z->root[j] =
            __builtin_sqrt(terms->rho[j] * piece->objective_scale) * piece->column_scale[j];
        p.centre[j] = terms->average[j] / piece->column_scale[j];
    }
    return p;
}

/* Solve with the proximal term, and return the count of pivots, or -1 for want of memory. */
int64_t solve_proximal_batch(const Piece *piece, const Stack *stack, const Terms *terms,
                             const Starts *starts, const Claims *claims) {
    Simplex *s = piece->simplex;
    Memory memory = {0};
    Proximal p = new_proximal(&memory, piece, terms);
    int first = p.subspace.first;
    s->pivots = memory.has_failed ? -1 : 0;
    for (int64_t k = 0; k < stack->count && !memory.has_failed; k++) {
        uint8_t *basis = starts->bases + k * stored_bytes(s->variables);
        int *superbasics = starts->superbasics + k * first;
        load_with_weights(piece, stack, terms, k);
        COPY(p.linear, s->cost, first);
        restore_basis(s, basis);
        start_from_status(s);
        restore_superbasics(s, first, superbasics, starts->values + k * first);
        claims->outcomes[k] = solve_qp(s, &p);
        unload(piece, claims->values + k * s->columns, NULL, claims->duals + k * s->rows);
        store_basis(s, basis);
        store_superbasics(s, first, superbasics, starts->values + k * first);
    }
    release(&memory);
    return s->pivots;
}
