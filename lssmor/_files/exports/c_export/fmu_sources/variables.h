/* Getting and setting variables. All of them are real. */

/* The value references, in the order of modelDescription.xml. */
enum {
    FIRST_INPUT = 0,
    FIRST_OUTPUT = FIRST_INPUT + INPUTS,
    FIRST_PARAMETER = FIRST_OUTPUT + OUTPUTS,
    FIRST_STATE = FIRST_PARAMETER + PARAMETERS,
    FIRST_DERIVATIVE = FIRST_STATE + STATES
};

/* The place of a variable among the `count` that start at `first`, or -1. */
static int index_among(fmi2ValueReference reference, int first, int count)
{
    const fmi2ValueReference index = reference - (fmi2ValueReference)first;
    return index < (fmi2ValueReference)count ? (int)index : -1;
}

/* The outputs and derivatives among `references`, for this x and u. Other values are left alone. */
static fmi2Status compute_unknowns(
    Instance *instance, const double *x, const double *u, const fmi2ValueReference references[], size_t count,
    fmi2Real values[])
{
    int has_derivatives = 0;
    for (size_t k = 0; k < count; k++) {
        const int output = index_among(references[k], FIRST_OUTPUT, OUTPUTS);
        const int derivative = index_among(references[k], FIRST_DERIVATIVE, STATES);
        if ((output >= 0 || derivative >= 0) && !update_matrices(instance)) {
            return fmi2Error;
        }
        if (output >= 0) {
            values[k] = compute_output(&instance->matrices, x, u, output);
        } else if (derivative >= 0) {
            if (!has_derivatives) {
                compute_derivatives(&instance->matrices, x, u, instance->scratch);
                has_derivatives = 1;
            }
            values[k] = instance->scratch[derivative];
        }
    }
    return fmi2OK;
}

static int is_computed(fmi2ValueReference reference)
{
    return index_among(reference, FIRST_OUTPUT, OUTPUTS) >= 0
        || index_among(reference, FIRST_DERIVATIVE, STATES) >= 0;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[])
{
    Instance *instance = c;
    if (!instance) {
        return fmi2Error;
    }
    const State *state = &instance->state;
    for (size_t k = 0; k < count; k++) {
        int i;
        if ((i = index_among(references[k], FIRST_INPUT, INPUTS)) >= 0) {
            values[k] = state->u[i];
        } else if ((i = index_among(references[k], FIRST_PARAMETER, PARAMETERS)) >= 0) {
            values[k] = state->p[i];
        } else if ((i = index_among(references[k], FIRST_STATE, STATES)) >= 0) {
            values[k] = state->x[i];
        } else if (!is_computed(references[k])) {
            return report(instance, fmi2Error, "No variable has the value reference %u.", references[k]);
        }
    }
    return compute_unknowns(instance, state->x, state->u, references, count, values);
}

/* A value outside the range is taken, with a warning. */
static fmi2Status set_parameter(Instance *instance, int i, double value)
{
    const Parameter *parameter = &parameters[i];
    if (value == instance->state.p[i]) {
        return fmi2OK;
    }
    if (!parameter->varying && !(instance->state.mode & BEFORE_START)) {
        return report(
            instance, fmi2Error, "%s can be set only before the start, since it was not declared as varying.",
            parameter->name);
    }
    instance->state.p[i] = value;
    instance->has_matrices = 0;
    if (value < parameter->low || value > parameter->high) {
        return report(
            instance, fmi2Warning,
            "%s = %g is outside its range from %g to %g, so the model's error is unknown.",
            parameter->name, value, parameter->low, parameter->high);
    }
    return fmi2OK;
}

static fmi2Status set_variable(Instance *instance, fmi2ValueReference reference, double value)
{
    int i;
    if (!isfinite(value)) {
        return report(instance, fmi2Error, "The value for the reference %u is not a finite number.", reference);
    }
    if ((i = index_among(reference, FIRST_INPUT, INPUTS)) >= 0) {
        instance->state.u[i] = value;
    } else if ((i = index_among(reference, FIRST_PARAMETER, PARAMETERS)) >= 0) {
        return set_parameter(instance, i, value);
    } else if ((i = index_among(reference, FIRST_STATE, STATES)) >= 0 && instance->state.mode != STEP_MODE) {
        instance->state.x[i] = value;
    } else {
        return report(instance, fmi2Error, "No variable with the value reference %u can be set.", reference);
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(
    fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[])
{
    fmi2Status worst = is_allowed(c, BEFORE_START | RUNNING, "fmi2SetReal") ? fmi2OK : fmi2Error;
    for (size_t k = 0; k < count && worst != fmi2Error; k++) {
        const fmi2Status status = set_variable(c, references[k], values[k]);
        worst = status > worst ? status : worst;
    }
    return worst;
}

/* The model is linear, so a directional derivative is its value for the direction. */
fmi2Status fmi2GetDirectionalDerivative(
    fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
    const fmi2ValueReference knowns[], size_t known_count, const fmi2Real direction[], fmi2Real values[])
{
    Instance *instance = c;
    double u[INPUTS] = {0};
    if (!instance) {
        return fmi2Error;
    }
    memset(instance->direction, 0, sizeof instance->direction);
    for (size_t k = 0; k < known_count; k++) {
        int i;
        if ((i = index_among(knowns[k], FIRST_INPUT, INPUTS)) >= 0) {
            u[i] += direction[k];
        } else if ((i = index_among(knowns[k], FIRST_STATE, STATES)) >= 0) {
            instance->direction[i] += direction[k];
        } else {
            return report(instance, fmi2Error, "The value reference %u is no input and no state.", knowns[k]);
        }
    }
    for (size_t k = 0; k < unknown_count; k++) {
        if (!is_computed(unknowns[k])) {
            return report(instance, fmi2Error, "The reference %u is no output or derivative.", unknowns[k]);
        }
    }
    return compute_unknowns(instance, instance->direction, u, unknowns, unknown_count, values);
}

/* Asking for none of the other types is no error. */
static fmi2Status other_type(fmi2Component c, const void *references, size_t count, const void *values)
{
    (void)references;
    (void)values;
    if (!c) {
        return fmi2Error;
    }
    return count ? report(c, fmi2Error, "All variables of this model are of the type Real.") : fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Integer values[])
{
    return other_type(c, vr, count, values);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Boolean values[])
{
    return other_type(c, vr, count, values);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2String values[])
{
    return other_type(c, vr, count, values);
}

fmi2Status fmi2SetInteger(
    fmi2Component c, const fmi2ValueReference vr[], size_t count, const fmi2Integer values[])
{
    return other_type(c, vr, count, values);
}

fmi2Status fmi2SetBoolean(
    fmi2Component c, const fmi2ValueReference vr[], size_t count, const fmi2Boolean values[])
{
    return other_type(c, vr, count, values);
}

fmi2Status fmi2SetString(
    fmi2Component c, const fmi2ValueReference vr[], size_t count, const fmi2String values[])
{
    return other_type(c, vr, count, values);
}
