/* Takes the FMU of exported.Thermal, with a varying h, through right and wrong calls of every kind. */

#include <assert.h>

#include "sources/fmu.c"

static int messages;

static void count_message(
    fmi2ComponentEnvironment e, fmi2String n, fmi2Status s, fmi2String c, fmi2String m, ...)
{
    assert(e == &messages && strcmp(n, "one") == 0 && s != fmi2OK && c && m);
    messages++;
}

/* The call returns that status, and tells the logger why. */
#define REPORTS(call, status) (messages = 0, assert((call) == (status) && messages == 1))
#define WORKS(call) assert((call) == fmi2OK)

static const fmi2CallbackFunctions callbacks = {count_message, NULL, NULL, NULL, &messages};
static const fmi2ValueReference input = FIRST_INPUT, output = FIRST_OUTPUT, h = FIRST_PARAMETER, none = 100000;
static const double one = 1;

static fmi2Component started(fmi2Type type)
{
    fmi2Component c = fmi2Instantiate("one", type, GUID, NULL, &callbacks, fmi2False, fmi2False);
    WORKS(fmi2SetupExperiment(c, fmi2False, 0, 0, fmi2True, 10));
    REPORTS(fmi2DoStep(c, 0, 1, fmi2True), fmi2Error);
    WORKS(fmi2EnterInitializationMode(c));
    WORKS(fmi2SetReal(c, &h, 1, &one));
    WORKS(fmi2SetReal(c, &input, 1, &one));
    WORKS(fmi2ExitInitializationMode(c));
    return c;
}

static void co_simulation(void)
{
    fmi2Component c = started(fmi2CoSimulation);
    fmi2FMUstate saved = NULL, copy = NULL;
    const double not_a_number = NAN, too_large = 1e3;
    char bytes[sizeof(State)];
    double y;
    WORKS(fmi2DoStep(c, 0, 2, fmi2False));
    WORKS(fmi2GetFMUstate(c, &saved));
    WORKS(fmi2GetFMUstate(c, &saved));
    WORKS(fmi2SerializeFMUstate(c, saved, bytes, sizeof bytes));
    REPORTS(fmi2SetReal(c, &h, 1, &too_large), fmi2Warning);
    WORKS(fmi2DoStep(c, 2, 1e-300, fmi2False));
    REPORTS(fmi2DoStep(c, 0, 1, fmi2False), fmi2Error);
    REPORTS(fmi2DoStep(c, 2, -1, fmi2False), fmi2Error);
    REPORTS(fmi2DoStep(c, 2, not_a_number, fmi2False), fmi2Error);
    REPORTS(fmi2DoStep(c, 2, 9, fmi2False), fmi2Error);
    REPORTS(fmi2SetReal(c, &input, 1, &not_a_number), fmi2Error);
    REPORTS(fmi2SetReal(c, &output, 1, &one), fmi2Error);
    REPORTS(fmi2GetReal(c, &none, 1, &y), fmi2Error);
    REPORTS(fmi2GetInteger(c, &input, 1, NULL), fmi2Error);
    REPORTS(fmi2GetDirectionalDerivative(c, &output, 1, &none, 1, &one, &y), fmi2Error);
    REPORTS(fmi2SerializeFMUstate(c, saved, bytes, 3), fmi2Error);
    REPORTS(fmi2DeSerializeFMUstate(c, bytes, 3, &copy), fmi2Error);
    WORKS(fmi2DeSerializeFMUstate(c, bytes, sizeof bytes, &copy));
    WORKS(fmi2SetFMUstate(c, copy));
    WORKS(fmi2DoStep(c, 2, 0.5, fmi2True));
    WORKS(fmi2GetReal(c, &output, 1, &y));
    printf("%.17g\n", y);
    WORKS(fmi2FreeFMUstate(c, &saved));
    WORKS(fmi2FreeFMUstate(c, &copy));
    WORKS(fmi2FreeFMUstate(c, &copy));
    WORKS(fmi2Terminate(c));
    fmi2FreeInstance(c);
}

static void model_exchange(void)
{
    fmi2Component c = started(fmi2ModelExchange);
    fmi2EventInfo events;
    double x[STATES];
    WORKS(fmi2NewDiscreteStates(c, &events));
    assert(!events.newDiscreteStatesNeeded && !events.terminateSimulation && !events.nextEventTimeDefined);
    WORKS(fmi2EnterContinuousTimeMode(c));
    WORKS(fmi2GetNominalsOfContinuousStates(c, x, STATES));
    WORKS(fmi2SetContinuousStates(c, x, STATES));
    WORKS(fmi2GetDerivatives(c, x, STATES));
    REPORTS(fmi2GetDerivatives(c, x, STATES + 1), fmi2Error);
    REPORTS(fmi2DoStep(c, 0, 1, fmi2True), fmi2Error);
    WORKS(fmi2Reset(c));
    fmi2FreeInstance(c);
}

int main(void)
{
    REPORTS(fmi2Instantiate("one", fmi2CoSimulation, "{other}", NULL, &callbacks, 0, 0), NULL);
    assert(fmi2DoStep(NULL, 0, 1, fmi2True) == fmi2Error);
    fmi2FreeInstance(NULL);
    co_simulation();
    model_exchange();
    return 0;
}
