/* Two coupled lags, as an FMU of version FMI, which is 2 or 3:  x' = -pole x + (the other x) / 2 + u - load.
 * Like an FMU from Simulink, it keeps its state in static variables. Its parameters switch faults on. */

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The value references. In FMI 3, the first of each pair stands for an array. */
enum { X = 0, U = 2, LOAD = 4, POLE = 6, NET_LOAD = 8, FAIL_AT, NAN_AT, NOISE, SEED, EULER, SHARES, COUNT };
enum { OK = 0, ERROR = 3 };

static double value[COUNT], clock_time;
static unsigned generator;
static bool is_initialised;

static int reset(void) {
    memset(value, 0, sizeof value);
    value[POLE] = 1, value[POLE + 1] = 2, value[FAIL_AT] = value[NAN_AT] = 1e9;
    clock_time = 0, is_initialised = false;
    return OK;
}

static int initialise(void) {
    generator = (unsigned)value[SEED], is_initialised = true;
    puts("As the solver of OpenModelica does, this prints at each start.");
    return OK;
}

static void slope(const double *x, double share, const double *towards, double *found) {
    for (int i = 0; i < 2; i++) {
        double own = x[i] + share * towards[i], other = x[1 - i] + share * towards[1 - i];
        found[i] = -value[POLE + i] * own + other / 2 + value[U + i] - value[LOAD + i];
    }
}

/* Returns what is wrong, if anything is. */
static const char *step(double time, double length) {
    double *x = value + X, h = length / (value[EULER] ? 1 : 20), k[4][2];
    char text[32];
    if (!is_initialised || fabs(time - clock_time) > 1e-9) return "the step does not begin at my time";
    if (time >= value[FAIL_AT]) return "the tank has burst";
    for (int substep = 0; substep < (value[EULER] ? 1 : 20); substep++) {
        slope(x, 0, x, k[0]), slope(x, h / 2, k[0], k[1]), slope(x, h / 2, k[1], k[2]), slope(x, h, k[2], k[3]);
        for (int i = 0; i < 2; i++) x[i] += value[EULER] ? h * k[0][i] : h * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]) / 6;
    }
    generator = generator * 1664525u + 1013904223u;
    x[0] += value[NOISE] * (generator / 4294967296.0 - 0.5);
    if (time >= value[NAN_AT]) x[1] = NAN;
    if (value[SHARES]) {
        /* Even two copies of the library share the environment. */
        x[0] += time > 0 ? atof(getenv("TANKS")) / 100 : 0;
        snprintf(text, sizeof text, "%g", x[0]);
        setenv("TANKS", text, 1);
    }
    clock_time = time + length;
    return NULL;
}

static double get(unsigned reference) { return reference == NET_LOAD ? value[LOAD] - value[U] : value[reference]; }

static int set(unsigned reference, double given) {
    value[reference] = given;
    return reference >= POLE && is_initialised ? ERROR : OK;
}

/* Whether the file among its resources is there. */
static bool has_resources(const char *folder) {
    char path[4096];
    snprintf(path, sizeof path, "%s/note.txt", folder);
    FILE *file = fopen(path, "r");
    return file && fclose(file) == 0;
}

#if FMI == 2
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
static const Logger *callbacks;

void *fmi2Instantiate(const char *name, int kind, const char *guid, const char *resources, const Logger *given, int shown, int logs) {
    callbacks = given, reset();
    return kind == 1 && !strcmp(guid, "{tanks}") && !strncmp(resources, "file:///", 8) && has_resources(resources + 7) ? value : NULL;
}
int fmi2SetupExperiment(void *c, int has_tolerance, double tolerance, double start, int has_end, double end) { return start == 0 ? OK : ERROR; }
int fmi2EnterInitializationMode(void *c) { return OK; }
int fmi2ExitInitializationMode(void *c) { return initialise(); }
int fmi2Terminate(void *c) { return OK; }
/* As in some exporters, only a new instance starts anew. */
int fmi2Reset(void *c) { return ERROR; }
void fmi2FreeInstance(void *c) {}
int fmi2GetReal(void *c, const unsigned *references, size_t count, double *values) { return *values = get(*references), OK; }
int fmi2SetReal(void *c, const unsigned *references, size_t count, const double *values) { return set(*references, *values); }
int fmi2SetInteger(void *c, const unsigned *references, size_t count, const int *values) { return set(*references, *values); }
int fmi2SetBoolean(void *c, const unsigned *references, size_t count, const int *values) { return set(*references, *values); }
int fmi2DoStep(void *c, double time, double length, int is_final) {
    const char *flaw = step(time, length);
    if (flaw) (*callbacks)(NULL, "tanks", ERROR, "logStatusError", "%s at %g s", flaw, time);
    return flaw ? ERROR : OK;
}
#else
typedef void (*Logger)(void *, int, const char *, const char *);
static Logger logger;

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool shown, bool logs, bool has_events,
                                  bool returns_early, const unsigned *needed, size_t count, void *environment, Logger given, void *update) {
    logger = given, reset();
    return !strcmp(token, "{tanks}") && resources[strlen(resources) - 1] == '/' && has_resources(resources) ? value : NULL;
}
int fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start, bool has_end, double end) { return start == 0 ? OK : ERROR; }
int fmi3ExitInitializationMode(void *c) { return initialise(); }
int fmi3Terminate(void *c) { return OK; }
int fmi3Reset(void *c) { return reset(); }
void fmi3FreeInstance(void *c) {}
int fmi3GetFloat64(void *c, const unsigned *references, size_t count, double *values, size_t length) {
    for (size_t i = 0; i < length; i++) values[i] = get(*references + i);
    return length == (*references < NET_LOAD ? 2 : 1) ? OK : ERROR;
}
int fmi3SetFloat64(void *c, const unsigned *references, size_t count, const double *values, size_t length) {
    int status = length == (*references < NET_LOAD ? 2 : 1) ? OK : ERROR;
    for (size_t i = 0; i < length; i++) status |= set(*references + i, values[i]);
    return status;
}
int fmi3SetInt32(void *c, const unsigned *references, size_t count, const int *values, size_t length) { return set(*references, *values); }
int fmi3SetBoolean(void *c, const unsigned *references, size_t count, const bool *values, size_t length) { return set(*references, *values); }
int fmi3DoStep(void *c, double time, double length, bool is_final, bool *has_event, bool *ends, bool *is_early, double *reached) {
    const char *flaw = step(time, length);
    *has_event = *ends = *is_early = false, *reached = time + length;
    if (flaw) logger(NULL, ERROR, "logStatusError", flaw);
    return flaw ? ERROR : OK;
}
#endif
