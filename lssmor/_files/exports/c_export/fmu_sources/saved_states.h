/* Saving and restoring the state of an instance. A serialised state is for the platform that wrote it. */

/* Copy a state to *saved, which is allocated if it is null. */
static fmi2Status keep_copy(Instance *instance, const void *state, fmi2FMUstate *saved)
{
    if (!*saved && !(*saved = malloc(sizeof(State)))) {
        return report(instance, fmi2Error, "There is not enough memory to save the state.");
    }
    memcpy(*saved, state, sizeof(State));
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    Instance *instance = c;
    return instance && saved ? keep_copy(instance, &instance->state, saved) : fmi2Error;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    Instance *instance = c;
    const State *state = saved;
    if (!instance) {
        return fmi2Error;
    }
    if (!state) {
        return report(instance, fmi2Error, "There is no saved state to restore.");
    }
    if (memcmp(state->p, instance->state.p, sizeof state->p) != 0) {
        instance->has_matrices = 0;
    }
    instance->state = *state;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size)
{
    (void)saved;
    *size = sizeof(State);
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size)
{
    if (!c) {
        return fmi2Error;
    }
    if (!saved || size < sizeof(State)) {
        return report(c, fmi2Error, "There is no saved state, or too little room for it.");
    }
    memcpy(bytes, saved, sizeof(State));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved)
{
    if (!c) {
        return fmi2Error;
    }
    if (size != sizeof(State) || memcmp(bytes, GUID, sizeof GUID) != 0) {
        return report(c, fmi2Error, "These bytes are not a saved state of this model.");
    }
    /* The standard does not say that *saved holds anything on entry. */
    *saved = NULL;
    return keep_copy(c, bytes, saved);
}
