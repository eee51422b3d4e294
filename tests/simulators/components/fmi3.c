/* The bundled battery behind the calls of FMI 3. */
#include <stdbool.h>
#include "battery.c"

API const char *fmi3GetVersion(void) { return "3.0"; }
API void *fmi3InstantiateCoSimulation() { return create(); }
API void fmi3FreeInstance(void *v) { free(v); }
API int fmi3EnterInitializationMode(void *v) { return begin(v); }
API int fmi3ExitInitializationMode(void *v) { return begin(v); }
API int fmi3Terminate(void *v) { return OK; }
API int fmi3GetFloat64(void *v, const unsigned *at, size_t n, double *x, size_t m) { return get(v, at, n, x); }
API int fmi3SetFloat64(void *v, const unsigned *at, size_t n, const double *x, size_t m) { return set(v, at, n, x); }
API int fmi3DoStep(void *v, double now, double seconds, bool final, bool *event, bool *end, bool *early, double *last) {
    *event = *end = *early = false;
    *last = now + seconds;
    return advance(v, seconds);
}
