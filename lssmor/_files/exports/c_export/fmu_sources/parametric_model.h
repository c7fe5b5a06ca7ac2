/* The matrices of a model with parameters p.
 *
 * Its equations are a table T(p) = sum of weight(p) times a constant sparse matrix. The columns of T belong
 * to x', to algebraic unknowns, to x and to u, in that order. In the first UNKNOWNS rows T times those is 0,
 * and in the remaining rows it is y. Eliminating the first UNKNOWNS columns leaves A, B, C and D.
 */

enum {
    UNKNOWNS = @UNKNOWNS@,
    TERMS = @TERMS@,
    ROWS = UNKNOWNS + OUTPUTS,
    COLUMNS = UNKNOWNS + STATES + INPUTS
};

/* The Chebyshev polynomial T_k, for weights that were interpolated. */
static inline double chebyshev(int k, double x)
{
    double current = 1, previous = x;
    for (; k > 0; k--) {
        const double next = 2 * x * current - previous;
        previous = current;
        current = next;
    }
    return current;
}

static void evaluate_weights(const double *p, double *weights)
{
    (void)p;
@WEIGHTS@
}

/* The entries of term k are those from term_starts[k] up to term_starts[k + 1]. */
static const long term_starts[TERMS + 1] = {
@TERM_STARTS@
};

/* Row times COLUMNS, plus column. */
static const long entry_positions[] = {
@ENTRY_POSITIONS@
};

static const double entry_values[] = {
@ENTRY_VALUES@
};

typedef struct {
    double table[ROWS][COLUMNS];
    double column_sizes[UNKNOWNS];
    double weights[TERMS];
} Assembly;

static void add_up_terms(Assembly *assembly, const double *p)
{
    evaluate_weights(p, assembly->weights);
    memset(assembly->table, 0, sizeof assembly->table);
    for (int term = 0; term < TERMS; term++) {
        for (long k = term_starts[term]; k < term_starts[term + 1]; k++) {
            const long row = entry_positions[k] / COLUMNS, column = entry_positions[k] % COLUMNS;
            assembly->table[row][column] += assembly->weights[term] * entry_values[k];
        }
    }
    for (int column = 0; column < UNKNOWNS; column++) {
        /* A derivative is found from the first STATES rows, and an algebraic unknown from the others. */
        const int first = column < STATES ? 0 : STATES, end = column < STATES ? STATES : UNKNOWNS;
        double size = 0;
        for (int row = first; row < end; row++) {
            size = fmax(size, fabs(assembly->table[row][column]));
        }
        assembly->column_sizes[column] = size;
    }
}

/* One step of Gauss-Jordan elimination with row pivoting. Returns 0 if the equations are singular. */
static int eliminate(Assembly *assembly, int column)
{
    double(*table)[COLUMNS] = assembly->table;
    int best = column;
    for (int row = column + 1; row < UNKNOWNS; row++) {
        if (fabs(table[row][column]) > fabs(table[best][column])) {
            best = row;
        }
    }
    const double pivot = table[best][column];
    if (!(fabs(pivot) > 4 * DBL_EPSILON * assembly->column_sizes[column])) {
        return 0;
    }
    for (int k = column; k < COLUMNS; k++) {
        const double entry = table[best][k] / pivot;
        table[best][k] = table[column][k];
        table[column][k] = entry;
    }
    for (int row = 0; row < ROWS; row++) {
        const double factor = table[row][column];
        if (row != column && factor != 0) {
            for (int k = column; k < COLUMNS; k++) {
                table[row][k] -= factor * table[column][k];
            }
        }
    }
    return 1;
}

/* Returns 0 if a number that it copied is not finite. */
static int copy_entries(double *target, const double *source, int count, double sign)
{
    int finite = 1;
    for (int k = 0; k < count; k++) {
        target[k] = sign * source[k];
        finite = finite && isfinite(target[k]);
    }
    return finite;
}

/* Returns 0 if the model has no such matrices at these values. */
static int assemble(Matrices *matrices, Assembly *assembly, const double *p)
{
    int valid = 1;
    add_up_terms(assembly, p);
    for (int column = 0; valid && column < UNKNOWNS; column++) {
        valid = eliminate(assembly, column);
    }
    for (int i = 0; valid && i < STATES; i++) {
        const double *row = &assembly->table[i][UNKNOWNS];
        valid = copy_entries(&matrices->A[i * STATES], row, STATES, -1)
            && copy_entries(&matrices->B[i * INPUTS], row + STATES, INPUTS, -1);
    }
    for (int i = 0; valid && i < OUTPUTS; i++) {
        const double *row = &assembly->table[UNKNOWNS + i][UNKNOWNS];
        valid = copy_entries(&matrices->C[i * STATES], row, STATES, 1)
            && copy_entries(&matrices->D[i * INPUTS], row + STATES, INPUTS, 1);
    }
    return valid;
}
