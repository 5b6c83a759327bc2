/* dy/dt = 10 (u + d - y), as FMI 2 or, with -DTHREE, FMI 3. Each flag adds one habit of a real exporter. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
typedef void (*Log2)(void *, const char *, int, const char *, const char *, ...);
typedef void (*Log3)(void *, int, const char *, const char *);
typedef struct { double v[3], t; void *log; bool logs, is_configuring; int *flag; } M; /* v: u, d, y */
#ifdef SHARED
extern double shared_y;
#define Y shared_y
#else
#define Y m->v[2]
#endif
static M *make(void *log, bool logs) { M *m = calloc(1, sizeof *m); m->log = log; m->logs = logs; m->flag = calloc(1, 4); Y = 0; return m; }
#ifdef PYTHON
extern int PyExc_Missing;
int *needs_python = &PyExc_Missing;
#endif
static int reset(M *m) {
#ifdef BAD_RESET
    m->flag = NULL; /* stands for a pointer that the reset leaves stale; a new instance is sound */
#endif
    memset(m->v, 0, sizeof m->v); Y = m->t = 0; return 0;
}
static int step(M *m, double t, double h) {
    *m->flag = 1;
#ifdef FREEZE
    if (t >= 1) { ((Log2)m->log)(0, "lag", 1, "warning", "time %g is not the one expected; no step was taken", t); return 1; }
#endif
#ifdef QUIET
    if (t >= 1) { if (m->logs) ((Log3)m->log)(0, 3, "logStatusError", "the tank is empty"); return 3; }
#endif
#ifdef EXITS
    if (t >= 1) exit(0);
#endif
#ifdef CRASHES
    if (t >= 1) *(volatile int *)8 = 0;
#endif
#ifdef PRINTS
    if (t == 0) write(1, "solver ready\n", 13);
#endif
#ifdef FIXED
    for (; m->t + 0.1 <= t + h + 1e-9; m->t += 0.1) Y += 0.1 * 10 * (m->v[0] + m->v[1] - Y); /* Euler */
#else
    Y += (1 - exp(-10 * h)) * (m->v[0] + m->v[1] - Y);
#endif
    return 0;
}
#ifdef THREE
void *fmi3InstantiateCoSimulation(char *a, char *b, char *c, bool v, bool logs, bool e, bool r, void *p, size_t n, void *env, void *log, void *i) { return make(log, logs); }
int fmi3EnterInitializationMode() { return 0; } int fmi3ExitInitializationMode() { return 0; } int fmi3Terminate() { return 0; }
int fmi3Reset(M *m) { return reset(m); } void fmi3FreeInstance(M *m) { free(m); }
int fmi3DoStep(M *m, double t, double h) { return step(m, t, h); }
int fmi3GetFloat64(M *m, unsigned *r, size_t n, double *x) { *x = *r == 2 ? Y : m->v[*r]; return 0; }
/* The parameters show in the first y: each entry of the matrix 3 as a digit, and the length of the text as a fraction. */
int fmi3SetFloat64(M *m, unsigned *r, size_t n, double *x, size_t length) {
    if (*r < 3) m->v[*r] = *x;
    for (size_t i = 0; *r == 3 && i < length; i++) Y += x[i] * pow(10, length - 1 - i);
    return 0;
}
int fmi3SetString(M *m, unsigned *r, size_t n, char **x) { Y += strlen(*x) / 10.0; return 0; }
int fmi3EnterConfigurationMode(M *m) { m->is_configuring = true; return 0; } int fmi3ExitConfigurationMode(M *m) { m->is_configuring = false; return 0; }
int fmi3SetUInt64(M *m) { return m->is_configuring ? 0 : 3; }
#else
void *fmi2Instantiate(char *a, int k, char *g, char *r, void **calls, int v, int logs) { return make(calls[0], logs); }
int fmi2SetupExperiment() { return 0; } int fmi2EnterInitializationMode() { return 0; } int fmi2ExitInitializationMode() { return 0; } int fmi2Terminate() { return 0; }
int fmi2Reset(M *m) { return reset(m); } void fmi2FreeInstance(M *m) { free(m); }
int fmi2DoStep(M *m, double t, double h) { return step(m, t, h); }
int fmi2GetReal(M *m, unsigned *r, size_t n, double *x) { *x = *r == 2 ? Y : m->v[*r]; return 0; }
int fmi2SetReal(M *m, unsigned *r, size_t n, double *x) { m->v[*r] = *x; return 0; }
#endif
