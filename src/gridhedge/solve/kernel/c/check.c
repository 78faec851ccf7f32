/* Check second-stage solutions against the programmes as the user gave them, and make their cuts.
 *
 * This takes nothing from a solver but values and duals, which may be any numbers. It is the
 * compiled twin of recourse/checks.py, which states the formulas, and tests compare the two.
 */

typedef struct {
    int64_t rows, columns, first, blocks;
    const int *start, *index; /* the matrix's pattern, by rows */
    const int *row_block;     /* -1 for a row of the first stage */
    const int *column_block;
    /* [entry]: the sum to which dual x entry belongs. That is its column's reduced cost, or for an
     * entry of T one of the slopes, which follow as [block, first-stage variable]. */
    const int *sum_of_entry;
    const double *row_scale, *column_scale;
    double feasibility, rounding, agreement, last_digits; /* of checked/proof.py */
    double *sum, *size; /* work space: those sums, and the sums of their terms' sizes */
} Checker;

/* Whether no row is violated by the tolerance, or by enough to hide a cost of `allowance`. */
static bool meets_rows(const Checker *c, const Program *p, const double *values, double allowance) {
    double hidden = 0, price = 0;
    for (int i = 0; i < c->rows; i++) {
        if (c->row_block[i] < 0) continue;
        double activity = 0, size = 0;
        FOR_ENTRIES(e, *c, i) {
            double term = p->data[e] * values[c->index[e]];
            activity += term;
            size += absolute(term);
        }
        double excess = greater(p->row_lower[i] - activity, activity - p->row_upper[i]);
        if (excess <= c->last_digits * size) continue;
        if (!(excess <= c->feasibility * size)) return false;
        hidden += c->row_scale[i] * excess;
    }
    for (int j = c->first; hidden > 0 && j < c->columns; j++)
        price = greater(absolute(p->cost[j] * c->column_scale[j]), price);
    return price * hidden <= allowance;
}

/* Add the rows' terms min(dual x side) to the intercepts, and form the sums. */
static void add_row_terms(const Checker *c, const Program *p, const double *duals, double *cuts) {
    double *restrict sum = c->sum, *restrict size = c->size;
    for (int j = 0; j < c->columns; j++) size[j] = absolute(sum[j] = p->cost[j]);
    CLEAR(sum + c->columns, c->blocks * c->first);
    CLEAR(size + c->columns, c->blocks * c->first);
    for (int i = 0; i < c->rows; i++) {
        double dual = duals[i], side = dual > 0 ? p->row_lower[i] : p->row_upper[i];
        if (dual == 0 || c->row_block[i] < 0 || !is_finite(side)) continue;
        cuts[c->row_block[i] * (1 + c->first)] += dual * side - c->rounding * absolute(dual * side);
        FOR_ENTRIES(e, *c, i) {
            sum[c->sum_of_entry[e]] -= dual * p->data[e];
            size[c->sum_of_entry[e]] += absolute(dual * p->data[e]);
        }
    }
}

/* Add the columns' terms min(reduced cost x bound), which may be minus infinity. */
static void add_column_terms(const Checker *c, const Program *p, const double *values,
                             double *cuts) {
    double *restrict terms = c->sum;
    for (int j = c->first; j < c->columns; j++) {
        double reduced = terms[j], lower = p->lower[j], upper = p->upper[j];
        double term = reduced * (reduced > 0 ? lower : upper);
        term = absolute(reduced) <= c->rounding * c->size[j] ? 0 : term;
        terms[j] = term - c->rounding * (absolute(term) + c->size[j] * absolute(values[j]));
    }
    for (int j = c->first; j < c->columns;) {
        int block = c->column_block[j];
        double run = 0;
        for (; j < c->columns && c->column_block[j] == block; j++) run += terms[j];
        cuts[block * (1 + c->first)] += run;
    }
}

/* Fill in the slopes, and return the sum of the cuts at the plan. */
static double add_slopes(const Checker *c, const double *plan, double *cuts) {
    double at_plan = 0;
    for (int block = 0; block < c->blocks; block++) {
        double *cut = cuts + block * (1 + c->first), allowance = 0;
        const double *slope = c->sum + c->columns + block * c->first;
        const double *size = c->size + c->columns + block * c->first;
        for (int j = 0; j < c->first; j++) {
            cut[1 + j] = absolute(slope[j]) <= c->rounding * size[j] ? 0 : slope[j];
            allowance += size[j] * absolute(plan[j]);
        }
        cut[0] -= c->rounding * allowance;
        at_plan += cut[0] + dot(cut + 1, plan, c->first);
    }
    return at_plan;
}

/* Clip the values to their bounds. Return whether they meet the rows and cost what the cuts say. */
static bool check(const Checker *c, const Program *p, const double *plan, double objective_size,
                  double *values, const double *duals, double *cost, double *cost_size,
                  double *cuts) {
    double total = 0, size = 0;
    COPY(values, plan, c->first);
    for (int j = c->first; j < c->columns; j++) {
        values[j] = clipped(values[j], p->lower[j], p->upper[j]);
        total += p->cost[j] * values[j];
        size += absolute(p->cost[j] * values[j]);
    }
    *cost = total;
    *cost_size = size;
    double allowance = c->agreement * greater(size, objective_size);
    if (!is_finite(size) || !meets_rows(c, p, values, allowance)) return false;
    add_row_terms(c, p, duals, cuts);
    add_column_terms(c, p, values, cuts);
    return absolute(total - add_slopes(c, plan, cuts)) <= allowance;
}

/* Check the programmes that `is_solved` names, and clear it for those that fail. All others get
 * zeros, and cuts with intercepts of minus infinity. */
void check_batch(const Checker *c, const Stack *stack, const double *plan, double objective_size,
                 double *values, double *duals, bool *is_solved, double *cost, double *cost_size,
                 double *cuts) {
    int64_t cut_size = c->blocks * (1 + c->first);
    for (int64_t k = 0; k < stack->count; k++) {
        Program p = program_at(stack, k);
        CLEAR(cuts, cut_size);
        is_solved[k] = is_solved[k] && check(c, &p, plan, objective_size, values, duals, cost + k,
                                             cost_size + k, cuts);
        if (!is_solved[k]) {
            cost[k] = cost_size[k] = 0;
            CLEAR(values, c->columns);
            CLEAR(duals, c->rows);
            CLEAR(cuts, cut_size);
            for (int block = 0; block < c->blocks; block++)
                cuts[block * (1 + c->first)] = -INFINITE;
        }
        values += c->columns;
        duals += c->rows;
        cuts += cut_size;
    }
}
