/* A vehicle that runs an exported controller: late outputs, noisy sensors and a hostile plant.
 * compiled_flight.py writes the two headers: the export, and the plant from the SymPy equations.
 */
#include <stdlib.h>
#include <string.h>

#include "exported.h"
#include "plant.h"

enum { NX = law_NX, NU = law_NU, QUEUE = 4096 };
enum { LATEST, ALTERNATING, ANY_DELAY };     /* when outputs take effect */
enum { HOSTILE, BIASED, SWITCHING };         /* the corner of the noise, and of w */

static const double bounds[NE] = law_NOISE;

static double uniform(void) { return rand() / (double)RAND_MAX; }
static double coin(void) { return uniform() < 0.5 ? -1.0 : 1.0; }

/* V a moment on, by one Euler step. Only its differences are used, to find what hurts most. */
static double ahead(double t, const double *x, const double *u, const double *w)
{
    double rate[NX], y[NX], unused[NU];
    plant(t, x, u, w, rate);
    for (int i = 0; i < NX; ++i)
        y[i] = x[i] + 1e-3 * law_PERIOD * rate[i];
    return law_control(t, y, unused);
}

/* On the sphere of each group: along V's gradient, or wherever `lean` points. */
static void disturb(double t, const double *x, const double *u, const double *lean, double *w)
{
    double push[NW + 1], length[NW + 1] = {0}, trial[NW + 1] = {0};
    for (int j = 0; j < NW; ++j) {
        trial[j] = 1.0;
        push[j] = lean ? lean[j] : ahead(t, x, u, trial);
        trial[j] = -1.0;
        push[j] -= lean ? 0.0 : ahead(t, x, u, trial);
        trial[j] = 0.0;
        length[group[j]] += push[j] * push[j];
    }
    for (int j = 0; j < NW; ++j)
        w[j] = length[group[j]] > 0.0 ? push[j] / sqrt(length[group[j]]) : 0.0;
}

static void command(double t, const double *x, const double *corner, double *u)
{
    double error[NE], measured[NX];
    for (int j = 0; j < NE; ++j)
        error[j] = corner[j] * bounds[j];
    measure(x, error, measured);
    law_control(t, measured, u);
}

/* One pass over the axes, keeping for each the sign of noise whose output raises V more. */
static void mislead(double t, const double *x, const double *w, double *corner)
{
    double u[NU];
    for (int j = 0; j < NE; ++j) {
        command(t, x, corner, u);
        const double before = ahead(t, x, u, w);
        corner[j] = -corner[j];
        command(t, x, corner, u);
        if (ahead(t, x, u, w) < before)
            corner[j] = -corner[j];
    }
}

static void runge_kutta(double t, double h, double *x, const double *u, const double *w)
{
    static const double lead[4] = {0.0, 0.5, 0.5, 1.0}, weight[4] = {1.0, 2.0, 2.0, 1.0};
    double k[NX] = {0}, y[NX], sum[NX] = {0};
    for (int stage = 0; stage < 4; ++stage) {
        for (int i = 0; i < NX; ++i)
            y[i] = x[i] + lead[stage] * h * k[i];
        plant(t + lead[stage] * h, y, u, w, k);
        for (int i = 0; i < NX; ++i)
            sum[i] += weight[stage] * k[i];
    }
    for (int i = 0; i < NX; ++i)
        x[i] += h * sum[i] / 6.0;
}

/* Flies x until `end`, and logs (t, x, applied u) at every step. Returns the number of rows. */
long fly(double *x, double end, int timing, int sensing, int forcing, unsigned seed,
         double step, double *log, long rows)
{
    static double due[QUEUE], outputs[QUEUE][NU];
    double t = law_T_START, u[NU], corner[NE], lean[NW + 1], w[NW + 1] = {0}, unused[NX];
    long ticks = 0, applied = 0, row = 0;
    srand(seed);
    law_nominal(t, unused, u);
    for (; row < rows; ++row) {
        if (t >= law_T_START + ticks * law_PERIOD) {
            for (int j = 0; j < NE; ++j)
                corner[j] = ticks == 0 || sensing == SWITCHING ? coin() : corner[j];
            for (int j = 0; j < NW; ++j)
                lean[j] = ticks == 0 || (forcing == SWITCHING && uniform() < 0.1) ? coin() : lean[j];
            if (sensing == HOSTILE)
                mislead(t, x, w, corner);
            command(t, x, corner, outputs[ticks % QUEUE]);
            const double late = timing == LATEST ? 1.0 : timing == ALTERNATING ? ticks % 2 : uniform();
            due[ticks++ % QUEUE] = t + late * law_DELAY;
        }
        for (; applied < ticks && due[applied % QUEUE] <= t; ++applied) /* in order */
            memcpy(u, outputs[applied % QUEUE], sizeof u);
        double *line = log + row * (1 + NX + NU);
        line[0] = t;
        memcpy(line + 1, x, sizeof(double) * NX);
        memcpy(line + 1 + NX, u, sizeof u);
        if (t >= end)
            return row + 1;
        double next = fmin(fmin(t + step, end), law_T_START + ticks * law_PERIOD);
        if (applied < ticks)
            next = fmin(next, due[applied % QUEUE]);
        disturb(t, x, u, forcing == HOSTILE ? NULL : lean, w);
        runge_kutta(t, next - t, x, u, w);
        t = next;
    }
    return row;
}
