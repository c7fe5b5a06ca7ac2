/* The sizes of the model x' = A x + B u, y = C x + D u, and the type that holds its matrices. */

#define GUID "@GUID@"

enum {
    INPUTS = @INPUTS@,
    OUTPUTS = @OUTPUTS@,
    PARAMETERS = @PARAMETERS@,
    STATES = @STATES@,
    BLOCKS = @BLOCKS@, /* A is block diagonal. */
    BLOCK_ENTRIES = @BLOCK_ENTRIES@,
    LARGEST_BLOCK = @LARGEST_BLOCK@
};

static const int block_sizes[BLOCKS] = {
@BLOCK_SIZES@
};

/* Each is stored row by row. A holds only its blocks, one after another. */
typedef struct {
    double A[BLOCK_ENTRIES];
    double B[STATES * INPUTS];
    double C[OUTPUTS * STATES];
    double D[OUTPUTS * INPUTS];
} Matrices;

typedef struct {
    const char *name;
    double low, high, start;
    int varying;
} Parameter;

/* The last entry keeps the array from being empty. */
static const Parameter parameters[PARAMETERS + 1] = {
@PARAMETER_TABLE@
};
