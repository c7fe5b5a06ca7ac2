/* A linear model as an FMU of FMI 2.0, for co-simulation and model exchange. Written by lssmor @VERSION@.
 *
 * Compile this file alone, as C99: it includes the others. An importer supplies fmi2Functions.h. Where that
 * header is absent, or STANDALONE is defined, the result is a shared library's functions, with no prefix.
 */

#if !defined STANDALONE && defined __has_include
#if !__has_include("fmi2Functions.h")
#define STANDALONE
#endif
#endif

#ifdef STANDALONE
#include "declarations.h"
#else
#undef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX @IDENTIFIER@_
#include "fmi2Functions.h"
#endif

#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The model, and its mathematics. */
#include "sizes.h"
#include "model.h"
#include "stepping.h"

/* The functions of the standard. */
#include "instance.h"
#include "life_cycle.h"
#include "variables.h"
#include "saved_states.h"
#include "model_exchange.h"
#include "co_simulation.h"
