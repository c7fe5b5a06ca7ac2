/* Exact time steps of x' = A x + B u, for inputs that are constant or change at a constant rate.
 *
 * A step of length h is x += F x + G u + R u', where F = exp(A h) - I. For each block of A, the rows of
 * [F G R] come from a Taylor series for a short step, which is then doubled until it is h. Leaving the
 * identity out of F keeps the slow modes accurate, however often the fast ones make the step double.
 */

/* With |A h| at most 1/4, the series has converged to rounding after this many terms. */
enum { TAYLOR_TERMS = 13, WIDEST_ROW = LARGEST_BLOCK + 2 * INPUTS };

typedef struct {
    double rows[BLOCK_ENTRIES + 2 * STATES * INPUTS]; /* [F G R] of each block. */
    double term[LARGEST_BLOCK * WIDEST_ROW];
    double product[LARGEST_BLOCK * WIDEST_ROW];
} Stepper;

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int k = 0; k < count; k++) {
        sum += a[k] * b[k];
    }
    return sum;
}

/* result = left * right. `left` is size by size, with rows `stride` apart, and `right` is size by width. */
static void multiply(double *result, const double *left, int stride, const double *right, int size, int width)
{
    memset(result, 0, sizeof *result * (size_t)size * (size_t)width);
    for (int i = 0; i < size; i++) {
        for (int k = 0; k < size; k++) {
            const double factor = left[i * stride + k];
            for (int j = 0; j < width; j++) {
                result[i * width + j] += factor * right[k * width + j];
            }
        }
    }
}

/* How often h must be halved for the Taylor series. */
static int halvings_needed(const double *A, int size, double h)
{
    double norm = 0;
    int norm_exponent, step_exponent;
    for (int i = 0; i < size; i++) {
        double sum = 0;
        for (int j = 0; j < size; j++) {
            sum += fabs(A[i * size + j]);
        }
        norm = fmax(norm, sum);
    }
    frexp(norm, &norm_exponent);
    frexp(h, &step_exponent);
    const int halvings = norm_exponent + step_exponent + 2;
    return halvings > 0 ? halvings : 0;
}

static void sum_series(Stepper *stepper, double *rows, const double *A, const double *B, int size, double h)
{
    const int width = size + 2 * INPUTS;
    double *term = stepper->term;
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < width; j++) {
            const double entry = j < size ? A[i * size + j] : j < size + INPUTS ? B[i * INPUTS + j - size] : 0;
            rows[i * width + j] = term[i * width + j] = h * entry;
        }
    }
    for (int order = 2; order <= TAYLOR_TERMS; order++) {
        multiply(stepper->product, A, size, term, size, width);
        if (order == 2) {
            /* The series of R starts one term later, with B h^2 / 2. */
            for (int i = 0; i < size; i++) {
                const int first = i * width + size;
                memcpy(&stepper->product[first + INPUTS], &term[first], INPUTS * sizeof *term);
            }
        }
        for (int k = 0; k < size * width; k++) {
            term[k] = h / order * stepper->product[k];
            rows[k] += term[k];
        }
    }
}

/* From the rows for a step h to those for 2 h. */
static void double_step(Stepper *stepper, double *rows, int size, double h)
{
    const int width = size + 2 * INPUTS;
    multiply(stepper->product, rows, width, rows, size, width);
    for (int i = 0; i < size; i++) {
        /* The second half starts from inputs that have grown by h u'. */
        for (int j = i * width + size; j < i * width + size + INPUTS; j++) {
            stepper->product[j + INPUTS] += h * rows[j];
        }
    }
    for (int k = 0; k < size * width; k++) {
        rows[k] = 2 * rows[k] + stepper->product[k];
    }
}

static void discretise(Stepper *stepper, const Matrices *matrices, double h)
{
    const double *A = matrices->A, *B = matrices->B;
    double *rows = stepper->rows;
    for (int block = 0; block < BLOCKS; block++) {
        const int size = block_sizes[block];
        int halvings = halvings_needed(A, size, h);
        sum_series(stepper, rows, A, B, size, ldexp(h, -halvings));
        for (; halvings > 0; halvings--) {
            double_step(stepper, rows, size, ldexp(h, -halvings));
        }
        A += size * size;
        B += size * INPUTS;
        rows += size * (size + 2 * INPUTS);
    }
}

/* Write the state after one step to `next`. Returns 0 if it is not finite. */
static int advance(const Stepper *stepper, const double *x, const double *u, const double *rates, double *next)
{
    const double *row = stepper->rows;
    int finite = 1, first = 0;
    for (int block = 0; block < BLOCKS; first += block_sizes[block++]) {
        const int size = block_sizes[block];
        for (int i = first; i < first + size; i++, row += size + 2 * INPUTS) {
            const double driven = dot(row + size, u, INPUTS) + dot(row + size + INPUTS, rates, INPUTS);
            next[i] = x[i] + (dot(row, &x[first], size) + driven);
            finite = finite && isfinite(next[i]);
        }
    }
    return finite;
}

static void compute_derivatives(const Matrices *matrices, const double *x, const double *u, double *derivatives)
{
    const double *row = matrices->A;
    int first = 0;
    for (int block = 0; block < BLOCKS; first += block_sizes[block++]) {
        const int size = block_sizes[block];
        for (int i = first; i < first + size; i++, row += size) {
            derivatives[i] = dot(row, &x[first], size) + dot(&matrices->B[i * INPUTS], u, INPUTS);
        }
    }
}

static double compute_output(const Matrices *matrices, const double *x, const double *u, int i)
{
    return dot(&matrices->C[i * STATES], x, STATES) + dot(&matrices->D[i * INPUTS], u, INPUTS);
}
