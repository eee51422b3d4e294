/* An FMU for FMI 3 that shows what it is given. It compiles only with the definitions of its build description. */
#include <stdbool.h>
#include <stdlib.h>
#include "gain.h"
#ifndef FMI3_OVERRIDE_FUNCTION_PREFIX
#error The names of the functions would have a prefix.
#endif

enum { U, AT_START, Y, STEP, CRASH_AT, FAIL_AT, ON, COUNT, VARIABLES };
typedef void (*Log)(void *, int, const char *, const char *);
typedef struct { double v[VARIABLES]; Log log; } Probe;

const char *fmi3GetVersion(void) { return "3.0"; }
void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool visible, bool logging, bool events,
                                  bool early, void *required, size_t count, void *environment, Log log) {
    Probe *p = calloc(1, sizeof *p);
    p->v[U] = 7;
    p->v[CRASH_AT] = p->v[FAIL_AT] = 1e9;
    p->log = log;
    return p;
}
void fmi3FreeInstance(Probe *p) { free(p); }
int fmi3EnterInitializationMode(Probe *p) { return 0; }
int fmi3ExitInitializationMode(Probe *p) { p->v[AT_START] = p->v[U]; return 0; }
int fmi3Terminate(Probe *p) { return 0; }
int fmi3GetFloat64(Probe *p, const unsigned *at, size_t n, double *x) { *x = p->v[*at]; return 0; }
int fmi3SetFloat64(Probe *p, const unsigned *at, size_t n, const double *x) { p->v[*at] = *x; return 0; }
int fmi3SetBoolean(Probe *p, const unsigned *at, size_t n, const bool *x) { p->v[*at] = *x; return 0; }
int fmi3SetInt32(Probe *p, const unsigned *at, size_t n, const int *x) { p->v[*at] = *x; return 0; }
int fmi3DoStep(Probe *p, double now, double seconds, bool final, bool *event, bool *end, bool *early, double *last) {
    *event = *end = *early = false;
    *last = now + seconds;
    if (now == 0) p->log(0, 1, "probe", p->v[FAIL_AT] < 1e9 ? "I will fail." : "I will not fail.");
    if (now >= p->v[CRASH_AT]) abort();
    p->v[STEP] = seconds;
    p->v[Y] = GAIN * p->v[U] + p->v[ON] * p->v[COUNT];
    return now >= p->v[FAIL_AT] ? 3 : 0;
}
