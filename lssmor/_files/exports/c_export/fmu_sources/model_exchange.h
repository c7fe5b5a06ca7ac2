/* Model exchange: the importer integrates. The model has no events, and all its states are of about size 1. */

fmi2Status fmi2EnterEventMode(fmi2Component c)
{
    return change_mode(c, EVENT_MODE | CONTINUOUS_MODE, EVENT_MODE, "fmi2EnterEventMode");
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *events)
{
    if (!is_allowed(c, EVENT_MODE, "fmi2NewDiscreteStates")) {
        return fmi2Error;
    }
    memset(events, 0, sizeof *events);
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c)
{
    return change_mode(c, EVENT_MODE, CONTINUOUS_MODE, "fmi2EnterContinuousTimeMode");
}

fmi2Status fmi2CompletedIntegratorStep(
    fmi2Component c, fmi2Boolean no_going_back, fmi2Boolean *enter_event_mode, fmi2Boolean *terminate)
{
    (void)no_going_back;
    *enter_event_mode = *terminate = fmi2False;
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time)
{
    Instance *instance = c;
    if (!instance) {
        return fmi2Error;
    }
    instance->state.time = time;
    return fmi2OK;
}

static int is_state_count(const Instance *instance, size_t count)
{
    if (instance && count != STATES) {
        report(instance, fmi2Error, "The model has %d states, and not %lu.", STATES, (unsigned long)count);
    }
    return instance && count == STATES;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count)
{
    Instance *instance = c;
    if (!is_state_count(instance, count)) {
        return fmi2Error;
    }
    for (int i = 0; i < STATES; i++) {
        instance->state.x[i] = x[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count)
{
    Instance *instance = c;
    if (!is_state_count(instance, count)) {
        return fmi2Error;
    }
    for (int i = 0; i < STATES; i++) {
        x[i] = instance->state.x[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count)
{
    Instance *instance = c;
    if (!is_state_count(instance, count) || !update_matrices(instance)) {
        return fmi2Error;
    }
    compute_derivatives(&instance->matrices, instance->state.x, instance->state.u, instance->scratch);
    for (int i = 0; i < STATES; i++) {
        derivatives[i] = instance->scratch[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t count)
{
    if (!is_state_count(c, count)) {
        return fmi2Error;
    }
    for (int i = 0; i < STATES; i++) {
        nominals[i] = 1;
    }
    return fmi2OK;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t count)
{
    (void)indicators;
    if (!c) {
        return fmi2Error;
    }
    return count ? report(c, fmi2Error, "The model has no event indicators.") : fmi2OK;
}
