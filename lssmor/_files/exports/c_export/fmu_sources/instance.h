/* What an instance of the FMU holds, and how it reports. Instances share nothing that changes. */

/* The modes of the standard's state machines, as bits. */
enum {
    INSTANTIATED = 1,
    INITIALISING = 2,
    EVENT_MODE = 4,
    CONTINUOUS_MODE = 8,
    STEP_MODE = 16,
    TERMINATED = 32,
    BEFORE_START = INSTANTIATED | INITIALISING,
    RUNNING = EVENT_MODE | CONTINUOUS_MODE | STEP_MODE
};

/* All that is needed to continue a simulation. */
typedef struct {
    char guid[sizeof GUID];
    int mode;
    double time, stop_time;
    double step; /* The length of the last communication step. */
    double p[PARAMETERS + 1];
    double x[STATES];
    double u[INPUTS];
    double input_rates[INPUTS];
} State;

typedef struct {
    State state;
    fmi2Type type;
    fmi2CallbackFunctions callbacks;
    char *name;

    /* These follow from the state, and are computed when they are needed. */
    int has_matrices;
    double discretised_step; /* The step that `stepper` holds, or 0. */
    Matrices matrices;
    Assembly assembly;
    Stepper stepper;
    double scratch[STATES];
    double direction[STATES];
} Instance;

/* There are no debug messages. Warnings and errors are always reported, since the standard has the logger
 * called whenever a function returns one. */
static void call_logger(
    const fmi2CallbackFunctions *callbacks, const char *name, fmi2Status status, const char *text)
{
    if (callbacks && callbacks->logger) {
        const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
        callbacks->logger(callbacks->componentEnvironment, name, status, category, text);
    }
}

/* Returns `status`. The logger treats % and # as escapes, but no message or parameter name holds them. */
static fmi2Status report(const Instance *instance, fmi2Status status, const char *format, ...)
{
    char text[512];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    call_logger(&instance->callbacks, instance->name, status, text);
    return status;
}

/* Whether there is an instance, in one of these modes. If not, the reason is reported. */
static int is_allowed(const Instance *instance, int modes, const char *function)
{
    if (instance && !(instance->state.mode & modes)) {
        report(instance, fmi2Error, "%s is not allowed at this point of the calling sequence.", function);
    }
    return instance && (instance->state.mode & modes);
}

/* Bring the matrices up to date with the parameters. Returns 0, and reports it, if there are none. */
static int update_matrices(Instance *instance)
{
    if (!instance->has_matrices) {
        instance->discretised_step = 0;
        instance->has_matrices = assemble(&instance->matrices, &instance->assembly, instance->state.p);
        if (!instance->has_matrices) {
            report(instance, fmi2Error, "The model is singular or not finite for these parameters.");
        }
    }
    return instance->has_matrices;
}
