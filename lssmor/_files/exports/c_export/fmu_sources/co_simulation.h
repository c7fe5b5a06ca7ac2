/* Co-simulation: the FMU takes each communication step exactly. */

/* Masters add up their steps in different ways. Times agree if they differ by this share of their size. */
static const double TIME_SLACK = 1e-5;

/* Steps that were computed as differences of times vary in their last digits. They count as equal. */
static int is_same_step(double step, double other, double time)
{
    return fabs(step - other) <= fmin(2 * DBL_EPSILON * (fabs(time) + step), 1e-9 * step);
}

static fmi2Status check_times(Instance *instance, double time, double step)
{
    const State *state = &instance->state;
    const double slack = TIME_SLACK * (fabs(time) + step);
    if (!(step >= 0) || !isfinite(time + step)) {
        return report(instance, fmi2Error, "A step of %g cannot be taken from the time %g.", step, time);
    }
    if (fabs(time - state->time) > slack) {
        return report(instance, fmi2Error, "A step cannot start at %g: the model is at %g.", time, state->time);
    }
    if (time + step > state->stop_time + slack) {
        return report(instance, fmi2Error, "The step passes the stop time %g.", state->stop_time);
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_going_back)
{
    Instance *instance = c;
    (void)no_going_back;
    if (!is_allowed(instance, STEP_MODE, "fmi2DoStep") || check_times(instance, time, step) != fmi2OK
        || !update_matrices(instance)) {
        return fmi2Error;
    }
    State *state = &instance->state;
    if (step > 0) {
        if (!is_same_step(step, state->step, time)) {
            state->step = step;
        }
        if (instance->discretised_step != state->step) {
            discretise(&instance->stepper, &instance->matrices, state->step);
            instance->discretised_step = state->step;
        }
        if (!advance(&instance->stepper, state->x, state->u, state->input_rates, instance->scratch)) {
            return report(instance, fmi2Error, "The state overflows in the step from the time %g.", time);
        }
        memcpy(state->x, instance->scratch, sizeof state->x);
        for (int i = 0; i < INPUTS; i++) {
            state->u[i] += step * state->input_rates[i];
        }
    }
    state->time = time + step;
    if (instance->callbacks.stepFinished) {
        instance->callbacks.stepFinished(instance->callbacks.componentEnvironment, fmi2OK);
    }
    return fmi2OK;
}

/* A rate holds until another is set. */
fmi2Status fmi2SetRealInputDerivatives(
    fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Integer orders[],
    const fmi2Real values[])
{
    Instance *instance = c;
    fmi2Status status = fmi2OK;
    if (!is_allowed(instance, BEFORE_START | STEP_MODE, "fmi2SetRealInputDerivatives")) {
        return fmi2Error;
    }
    for (size_t k = 0; k < count; k++) {
        const int i = index_among(references[k], FIRST_INPUT, INPUTS);
        if (i < 0 || orders[k] < 1 || !isfinite(values[k])) {
            return report(instance, fmi2Error, "A derivative needs an input, an order and a finite value.");
        }
        if (orders[k] == 1) {
            instance->state.input_rates[i] = values[k];
        } else if (values[k] != 0) {
            status = report(instance, fmi2Warning, "Only the first derivative of an input is used.");
        }
    }
    return status;
}

fmi2Status fmi2GetRealOutputDerivatives(
    fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Integer orders[],
    fmi2Real values[])
{
    (void)references;
    (void)orders;
    (void)values;
    if (!c) {
        return fmi2Error;
    }
    return count ? report(c, fmi2Error, "The model gives no derivatives of its outputs.") : fmi2OK;
}

fmi2Status fmi2CancelStep(fmi2Component c)
{
    return c ? report(c, fmi2Error, "A step is never pending, so none can be cancelled.") : fmi2Error;
}

/* The standard has fmi2Discard returned for a status that an FMU does not keep. */
static fmi2Status unknown_status(fmi2Component c, fmi2StatusKind kind, const void *value)
{
    (void)kind;
    (void)value;
    return c ? fmi2Discard : fmi2Error;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    const Instance *instance = c;
    if (!instance || kind != fmi2LastSuccessfulTime) {
        return unknown_status(c, kind, NULL);
    }
    *value = instance->state.time;
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    if (!c || kind != fmi2Terminated) {
        return unknown_status(c, kind, NULL);
    }
    *value = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value)
{
    return unknown_status(c, kind, value);
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value)
{
    return unknown_status(c, kind, value);
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value)
{
    return unknown_status(c, kind, value);
}
