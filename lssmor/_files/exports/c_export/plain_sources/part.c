/* Written by lssmor @VERSION@. The header describes the model.
 *
 * A step is y = C x + D u, and then x += F x + G u, where F = exp(A dt) - I is block diagonal. That is exact
 * for inputs that are held during the step. Do not compile with -ffast-math, which removes the carry.
 */

#include "@HEADER@"

/* The states are ordered as blocks of size 1, blocks of size 2, and then clusters, which are larger. */
enum {
    SINGLES = @SINGLES@,
    PAIRS = @PAIRS@,
    CLUSTERS = @CLUSTERS@,
    LARGEST_BLOCK = @LARGEST_BLOCK@
};

/* The 0 at the end keeps the array from being empty. */
static const int cluster_sizes[CLUSTERS + 1] = {
@CLUSTER_SIZES@
};

/* The blocks one after another, each row by row. */
static const part_real F[] = {
@F@
};

/* These three are stored row by row. */
static const part_real G[] = {
@G@
};

static const part_real C[] = {
@C@
};

static const part_real D[] = {
@D@
};

static part_real dot(const part_real *a, const part_real *b, int count)
{
    part_real sum = 0;
    for (int k = 0; k < count; k++) {
        sum += a[k] * b[k];
    }
    return sum;
}

/* Add G u and `change` to state i. A slow mode changes by less than the rounding of its value, so what an
 * addition loses is carried over to the next one. */
static void add(part_state *state, int i, part_real change, const part_real *u)
{
    const part_real before = state->x[i];
    const part_real wanted = change + dot(&G[i * PART_INPUTS], u, PART_INPUTS) + state->carry[i];
    const part_real after = before + wanted;
    state->x[i] = after;
    state->carry[i] = wanted - (after - before);
}

void part_reset(part_state *state)
{
    for (int i = 0; i < PART_STATES; i++) {
        state->x[i] = 0;
        state->carry[i] = 0;
    }
}

void part_step(part_state *state, const part_real *u, part_real *y)
{
    const part_real *x = state->x;
    const part_real *f = F;
    int i = 0;

    for (int k = 0; k < PART_OUTPUTS; k++) {
        y[k] = dot(&C[k * PART_STATES], x, PART_STATES) + dot(&D[k * PART_INPUTS], u, PART_INPUTS);
    }
    for (; i < SINGLES; i++, f++) {
        add(state, i, f[0] * x[i], u);
    }
    for (; i < SINGLES + 2 * PAIRS; i += 2, f += 4) {
        const part_real first = f[0] * x[i] + f[1] * x[i + 1];
        const part_real second = f[2] * x[i] + f[3] * x[i + 1];
        add(state, i, first, u);
        add(state, i + 1, second, u);
    }
    for (int cluster = 0; cluster < CLUSTERS; cluster++) {
        const int size = cluster_sizes[cluster];
        part_real changes[LARGEST_BLOCK];
        for (int k = 0; k < size; k++, f += size) {
            changes[k] = dot(f, &x[i], size);
        }
        for (int k = 0; k < size; k++, i++) {
            add(state, i, changes[k], u);
        }
    }
}
