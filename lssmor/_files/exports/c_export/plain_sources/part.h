/* Written by lssmor @VERSION@. A linear model in C99 that needs no library and allocates nothing.
 *
@DESCRIPTION@
 */

#ifndef PART_H_INCLUDED
#define PART_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

#define PART_INPUTS @INPUTS@
#define PART_OUTPUTS @OUTPUTS@
#define PART_STATES @STATES@
#define PART_DT @DT@

typedef @REAL@ part_real;

/* All that one instance of the model remembers. To save or restore it, copy the struct. */
typedef struct part_state {
    part_real x[PART_STATES];
    part_real carry[PART_STATES]; /* What rounding has left out of x so far. */
} part_state;

/* Put the model at rest. */
void part_reset(part_state *state);

/* Write the outputs of this instant to y. Then advance by PART_DT, with the inputs u held.
 * u has PART_INPUTS entries and y has PART_OUTPUTS, and the two must not overlap. */
void part_step(part_state *state, const part_real *u, part_real *y);

#ifdef __cplusplus
}
#endif

#endif
