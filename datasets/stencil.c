/* Heat flow on a square plate, by a five-point stencil: the same work in every step.
 * A sine mode decays by a known factor each step, which checks the answer.
 * Usage: stencil [SIDE [STEPS]] */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    long side = argc > 1 ? atol(argv[1]) : 384, steps = argc > 2 ? atol(argv[2]) : 120;
    if (side < 4 || side > 65536 || steps < 1) return fputs("usage: stencil [SIDE from 4 [STEPS]]\n", stderr), 2;
    double *now = calloc(side * side, sizeof *now), *next = calloc(side * side, sizeof *next);
    double *mode = malloc(side * sizeof *mode), rate = 0.2, angle = M_PI / (side - 1);
    if (!now || !next || !mode) return fputs("out of memory\n", stderr), 2;

    for (long i = 0; i < side; i++) mode[i] = sin(angle * i);
#pragma omp parallel for
    for (long y = 1; y < side - 1; y++)
        for (long x = 1; x < side - 1; x++) now[y * side + x] = mode[y] * mode[x];

    for (long step = 0; step < steps; step++) {
#pragma omp parallel for
        for (long y = 1; y < side - 1; y++)
            for (long i = y * side + 1; i < (y + 1) * side - 1; i++)
                next[i] = now[i] + rate * (now[i - 1] + now[i + 1] + now[i - side] + now[i + side] - 4 * now[i]);
        double *old = now;
        now = next, next = old;
    }

    double decay = pow(1 - 4 * rate * (1 - cos(angle)), steps), error = 0;
#pragma omp parallel for reduction(max : error)
    for (long y = 1; y < side - 1; y++)
        for (long x = 1; x < side - 1; x++) error = fmax(error, fabs(now[y * side + x] - decay * mode[y] * mode[x]));
    printf("stencil %s: decayed to %.6f\n", error < 1e-9 ? "verified" : "FAILED", decay);
    return !(error < 1e-9);
}
