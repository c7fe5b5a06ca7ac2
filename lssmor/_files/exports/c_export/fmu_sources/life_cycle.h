/* Creating, initialising, resetting and freeing an instance. */

const char *fmi2GetTypesPlatform(void)
{
    return fmi2TypesPlatform;
}

const char *fmi2GetVersion(void)
{
    return fmi2Version;
}

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *instance = c;
    if (!instance) {
        return fmi2Error;
    }
    State *state = &instance->state;
    memset(state, 0, sizeof *state);
    memcpy(state->guid, GUID, sizeof GUID);
    state->mode = INSTANTIATED;
    state->stop_time = HUGE_VAL;
    for (int k = 0; k < PARAMETERS; k++) {
        state->p[k] = parameters[k].start;
    }
    instance->has_matrices = 0;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(
    fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    (void)resources;
    (void)visible;
    (void)logging;
    if (!name || !*name) {
        call_logger(callbacks, "?", fmi2Error, "An instance needs a name.");
        return NULL;
    }
    if (!guid || strcmp(guid, GUID) != 0) {
        call_logger(callbacks, name, fmi2Error, "The GUID of the description is not that of the code.");
        return NULL;
    }
    Instance *instance = calloc(1, sizeof *instance);
    char *own_name = malloc(strlen(name) + 1);
    if (!instance || !own_name) {
        free(instance);
        free(own_name);
        call_logger(callbacks, name, fmi2Error, "There is not enough memory for an instance.");
        return NULL;
    }
    instance->name = strcpy(own_name, name);
    instance->type = type;
    if (callbacks) {
        memcpy(&instance->callbacks, callbacks, sizeof *callbacks);
    }
    fmi2Reset(instance);
    return instance;
}

void fmi2FreeInstance(fmi2Component c)
{
    Instance *instance = c;
    if (instance) {
        free(instance->name);
        free(instance);
    }
}

fmi2Status fmi2SetDebugLogging(
    fmi2Component c, fmi2Boolean logging, size_t count, const fmi2String categories[])
{
    (void)logging;
    (void)count;
    (void)categories;
    return c ? fmi2OK : fmi2Error;
}

/* Steps are exact, so the tolerance has no use. */
fmi2Status fmi2SetupExperiment(
    fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start_time,
    fmi2Boolean has_stop_time, fmi2Real stop_time)
{
    Instance *instance = c;
    (void)has_tolerance;
    (void)tolerance;
    if (!is_allowed(instance, INSTANTIATED, "fmi2SetupExperiment")) {
        return fmi2Error;
    }
    instance->state.time = start_time;
    instance->state.stop_time = has_stop_time ? stop_time : HUGE_VAL;
    return fmi2OK;
}

static fmi2Status change_mode(Instance *instance, int from, int to, const char *function)
{
    if (!is_allowed(instance, from, function)) {
        return fmi2Error;
    }
    instance->state.mode = to;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    return change_mode(c, INSTANTIATED, INITIALISING, "fmi2EnterInitializationMode");
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    Instance *instance = c;
    if (!is_allowed(instance, INITIALISING, "fmi2ExitInitializationMode") || !update_matrices(instance)) {
        return fmi2Error;
    }
    instance->state.mode = instance->type == fmi2CoSimulation ? STEP_MODE : EVENT_MODE;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c)
{
    return change_mode(c, RUNNING, TERMINATED, "fmi2Terminate");
}
