/* The equations of ThermalBattery.mo as a co-simulation FMU, integrated by Runge-Kutta in steps of up to 1 s.
   It is for FMI 2. Calls that it has no use for answer with an error. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The value references of modelDescription.xml. */
enum { CAPACITY, P_RATED, SOC_START, LOSS_SHARE, HEAT_CAPACITY, COOLING, T_START, T_DERATE, T_STOP,
       P_SET, T_AMBIENT, P, P_MAX, SOC, T, COUNT };
enum { OK = 0, FAILED = 3 };
static const double DEFAULTS[COUNT] = {50, 40000, 0.5, 0.06, 200000, 30, 25, 35, 45, 0, 25, 0, 0, 0.5, 25};

static double share(double x) { return fmin(fmax(x, 0), 1); }

static void outputs(double *v) {
    v[P_MAX] = v[P_RATED] * share((v[T_STOP] - v[T]) / (v[T_STOP] - v[T_DERATE]));
    v[P] = fmin(fmax(v[P_SET], -v[P_MAX] * share((1 - v[SOC]) / 0.01)), v[P_MAX] * share(v[SOC] / 0.01));
}

static void integrate(double *v, double h) {
    static const double along[4] = {0, 0.5, 0.5, 1}, weight[4] = {1, 2, 2, 1};
    double soc = v[SOC], t = v[T], d_soc = 0, d_t = 0, sum_soc = 0, sum_t = 0;
    for (int k = 0; k < 4; k++) {
        v[SOC] = soc + along[k] * h * d_soc;
        v[T] = t + along[k] * h * d_t;
        outputs(v);
        double loss = v[LOSS_SHARE] * v[P] * v[P] / v[P_RATED];
        d_soc = -(v[P] + loss) / (3.6e6 * v[CAPACITY]);
        d_t = (loss - v[COOLING] * (v[T] - v[T_AMBIENT])) / v[HEAT_CAPACITY];
        sum_soc += weight[k] * d_soc;
        sum_t += weight[k] * d_t;
    }
    v[SOC] = soc + h * sum_soc / 6;
    v[T] = t + h * sum_t / 6;
}

static int reset(double *v) { memcpy(v, DEFAULTS, sizeof DEFAULTS); return OK; }

static void *create(void) {
    double *v = malloc(sizeof DEFAULTS);
    if (v) reset(v);
    return v;
}

static int begin(double *v) {
    v[SOC] = v[SOC_START];
    v[T] = v[T_START];
    return v[T_STOP] > v[T_DERATE] ? OK : FAILED;
}

static int get(double *v, const unsigned *places, size_t count, double *values) {
    outputs(v);
    for (size_t k = 0; k < count; k++) {
        if (places[k] >= COUNT) return FAILED;
        values[k] = v[places[k]];
    }
    return OK;
}

static int set(double *v, const unsigned *places, size_t count, const double *values) {
    for (size_t k = 0; k < count; k++) {
        if (places[k] >= P) return FAILED;
        v[places[k]] = values[k];
    }
    return OK;
}

static int advance(double *v, double seconds) {
    int count = (int)ceil(seconds);
    for (int k = 0; k < count; k++) integrate(v, seconds / count);
    return OK;
}

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API
#endif
#define UNUSED(name) API int name(void) { return FAILED; }

API const char *fmi2GetTypesPlatform(void) { return "default"; }
API const char *fmi2GetVersion(void) { return "2.0"; }
API void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources,
                          const void *callbacks, int visible, int logging) { return create(); }
API void fmi2FreeInstance(void *v) { free(v); }
API int fmi2SetDebugLogging(void *v, int on, size_t count, const char *const *categories) { return OK; }
API int fmi2SetupExperiment(void *v, int has_tolerance, double tolerance, double start, int has_stop,
                            double stop) { return OK; }
API int fmi2EnterInitializationMode(void *v) { return begin(v); }
API int fmi2ExitInitializationMode(void *v) { return begin(v); }
API int fmi2Terminate(void *v) { return OK; }
API int fmi2Reset(void *v) { return reset(v); }
API int fmi2GetReal(void *v, const unsigned *at, size_t n, double *values) { return get(v, at, n, values); }
API int fmi2SetReal(void *v, const unsigned *at, size_t n, const double *values) { return set(v, at, n, values); }
API int fmi2DoStep(void *v, double now, double seconds, int final) { return advance(v, seconds); }
UNUSED(fmi2GetInteger) UNUSED(fmi2GetBoolean) UNUSED(fmi2GetString) UNUSED(fmi2SetInteger)
UNUSED(fmi2SetBoolean) UNUSED(fmi2SetString) UNUSED(fmi2GetFMUstate) UNUSED(fmi2SetFMUstate)
UNUSED(fmi2FreeFMUstate) UNUSED(fmi2SerializedFMUstateSize) UNUSED(fmi2SerializeFMUstate)
UNUSED(fmi2DeSerializeFMUstate) UNUSED(fmi2GetDirectionalDerivative) UNUSED(fmi2SetRealInputDerivatives)
UNUSED(fmi2GetRealOutputDerivatives) UNUSED(fmi2CancelStep) UNUSED(fmi2GetStatus) UNUSED(fmi2GetRealStatus)
UNUSED(fmi2GetIntegerStatus) UNUSED(fmi2GetBooleanStatus) UNUSED(fmi2GetStringStatus)
