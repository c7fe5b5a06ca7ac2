/* The matrices of a model without parameters. */

static const Matrices constant_matrices = {
    {
@A@
    },
    {
@B@
    },
    {
@C@
    },
    {
@D@
    }
};

typedef char Assembly; /* Nothing is assembled. */

static int assemble(Matrices *matrices, Assembly *assembly, const double *p)
{
    (void)assembly;
    (void)p;
    *matrices = constant_matrices;
    return 1;
}
