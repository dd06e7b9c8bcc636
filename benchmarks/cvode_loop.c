/* The benchmark's loop, written in C for SUNDIALS CVODE 6: close to what a Modelica tool would generate.
 * It was written for this project as a reference, and covers one case: turning forwards, one lag and one limiter.
 * The states are the speed, the link's sag, the fuse's temperature and its estimate. `p` holds the parameters in the
 * order of the enum. `_cvode.py` builds and calls it. */
#include <cvode/cvode.h>
#include <math.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

enum { R, L, KE, KT, J, B, DRY, VD, RS, PERIOD, V, RL, C, ESR, GAIN, LAG, ENGAGE, RELEASE, SAFE, LOAD };
static const double *p;
static int limiting;
static double guess;

static void currents(double duty, double voltage, double speed, double series, double *out) {
    double r = p[R], emf = p[KE] * fmax(speed, 0), on = p[PERIOD] * (r + series) / p[L], off = p[PERIOD] * r / p[L];
    double a = (voltage - emf) / (r + series), b = -(p[VD] + emf) / r, c1 = exp(-on * duty), c2 = exp(-off * (1 - duty));
    double low = fmax((a * (1 - c1) * c2 + b * (1 - c2)) / (1 - c1 * c2), 0), high = fmax(low * c1 + a * (1 - c1), 0);
    double rest = low > 0 ? 1 - duty : log((high - b) / -b) / off;
    double supply = a * duty + (low - high) / on, free = b * rest + (high - low) / off;
    out[0] = supply + free;
    out[1] = sqrt(fmax(a * supply + b * free + (high * high - low * low) * (1 / off - 1 / on) / 2, 0));
    out[2] = supply;
}

static double estimate(double duty, const double *x) {
    double out[3];
    currents(duty, p[V] - x[1], x[0], p[RS], out);
    return out[1];
}

static double clamp(const double *x) { /* secant steps from the last answer */
    if (!limiting || estimate(1, x) <= p[SAFE]) return 1;
    double d0 = guess, d1 = guess * 1.001, f0 = estimate(d0, x) - p[SAFE];
    for (int k = 0; k < 50 && fabs(d1 - d0) > 1e-10; k++) {
        double f1 = estimate(d1, x) - p[SAFE], next = fmin(fmax(d1 - f1 * (d1 - d0) / (f1 - f0), 1e-4), 1);
        d0 = d1, f0 = f1, d1 = next;
    }
    return guess = d1;
}

static int rates(double t, N_Vector state, N_Vector rate, void *unused) {
    double *x = NV_DATA_S(state), *dx = NV_DATA_S(rate), duty = clamp(x), out[3], time = (p[RL] + p[ESR]) * p[C];
    double s = p[PERIOD] / time, d = fmin(fmax(duty, 1e-6), 1 - 1e-6);
    double q = 1 - (1 - exp(-d * s)) * (1 - exp((d - 1) * s)) / (d * s * (1 - exp(-s)) * (1 - d));
    double share = (p[ESR] + p[RL] * q) / (p[RL] + p[ESR]), seen = estimate(duty, x);
    currents(duty, p[V] - (1 - share) * x[1], x[0], p[RS] + share * p[RL], out);
    dx[0] = fmax((p[KT] * out[0] - p[LOAD] - p[B] * x[0] - p[DRY]) / p[J], -1e4 * x[0]);
    dx[1] = (p[RL] * out[2] - x[1]) / time;
    dx[2] = (p[GAIN] * out[1] * out[1] - (x[2] - 25)) / p[LAG];
    dx[3] = (p[GAIN] * seen * seen - (x[3] - 25)) / p[LAG];
    return 0;
}

static int margin(double t, N_Vector state, double *g, void *unused) {
    g[0] = NV_Ith_S(state, 3) - (limiting ? p[RELEASE] : p[ENGAGE]);
    return 0;
}

/* Fills `times` with the limiter's switching times, and returns their number. */
int run(const double *parameters, double duration, double tolerance, double *times, int room) {
    SUNContext context;
    SUNContext_Create(NULL, &context);
    N_Vector x = N_VNew_Serial(4, context);
    N_VConst(0, x);
    NV_Ith_S(x, 2) = NV_Ith_S(x, 3) = 25;
    p = parameters, limiting = 0, guess = 0.3;
    void *solver = CVodeCreate(CV_BDF, context);
    SUNMatrix matrix = SUNDenseMatrix(4, 4, context);
    SUNLinearSolver linear = SUNLinSol_Dense(x, matrix, context);
    CVodeInit(solver, rates, 0, x);
    CVodeSStolerances(solver, tolerance, tolerance);
    CVodeSetLinearSolver(solver, linear, matrix);
    CVodeSetMaxNumSteps(solver, 1000000);
    CVodeRootInit(solver, 1, margin);
    int count = 0;
    double t = 0;
    while (count < room && CVode(solver, duration, x, &t, CV_NORMAL) == CV_ROOT_RETURN) {
        times[count++] = t, limiting = !limiting;
        CVodeReInit(solver, t, x);
    }
    CVodeFree(&solver), SUNLinSolFree(linear), SUNMatDestroy(matrix), N_VDestroy(x), SUNContext_Free(&context);
    return count;
}
