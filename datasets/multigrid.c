/* V-cycles for Poisson's equation: the same code on grids of every size, so that only stack
 * distances tell its regions apart. The discrete problem's exact solution is a sine mode.
 * Usage: multigrid [SIDE, a power of two] */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { CYCLES = 9, SWEEPS = 2 };

/* Of side + 1 points each way, zero on the edge. The right-hand side includes the mesh width. */
typedef struct { long side; double *u, *rhs, *residual; } Grid;

static void smooth(Grid grid) {
    long width = grid.side + 1;
    for (int half = 0; half < 2 * SWEEPS; half++)
#pragma omp parallel for
        for (long y = 1; y < grid.side; y++)
            for (long i = y * width + 1 + (y + half) % 2; i < y * width + grid.side; i += 2)
                grid.u[i] = (grid.rhs[i] + grid.u[i - 1] + grid.u[i + 1] + grid.u[i - width] + grid.u[i + width]) / 4;
}

static void cycle(Grid *level) {
    Grid fine = level[0], coarse = level[1];
    long width = fine.side + 1, narrow = coarse.side + 1;
    smooth(fine);
    if (fine.side == 2) return;
#pragma omp parallel
    {
#pragma omp for
        for (long y = 1; y < fine.side; y++)
            for (long i = y * width + 1; i < y * width + fine.side; i++)
                fine.residual[i] = fine.rhs[i] + fine.u[i - 1] + fine.u[i + 1] + fine.u[i - width] + fine.u[i + width] - 4 * fine.u[i];
#pragma omp for
        for (long y = 1; y < coarse.side; y++)
            for (long x = 1; x < coarse.side; x++) {
                const double *r = fine.residual + 2 * y * width + 2 * x;
                double sides = r[-1] + r[1] + r[-width] + r[width], corners = r[-width - 1] + r[1 - width] + r[width - 1] + r[width + 1];
                coarse.rhs[y * narrow + x] = r[0] + sides / 2 + corners / 4, coarse.u[y * narrow + x] = 0;
            }
    }
    cycle(level + 1);
#pragma omp parallel for
    for (long y = 1; y < fine.side; y++) {
        const double *above = coarse.u + y / 2 * narrow, *below = coarse.u + (y + 1) / 2 * narrow;
        for (long x = 1; x < fine.side; x++) fine.u[y * width + x] += (above[x / 2] + above[(x + 1) / 2] + below[x / 2] + below[(x + 1) / 2]) / 4;
    }
    smooth(fine);
}

int main(int argc, char **argv) {
    long side = argc > 1 ? atol(argv[1]) : 512, width = side + 1;
    if (side < 4 || side > 32768 || side & (side - 1)) return fputs("usage: multigrid [SIDE, a power of two from 4]\n", stderr), 2;
    Grid levels[16] = {{0}};
    for (long n = side, depth = 0; n >= 2; n /= 2, depth++) {
        long points = (n + 1) * (n + 1);
        double *memory = calloc(3 * points, sizeof *memory);
        if (!memory) return fputs("out of memory\n", stderr), 2;
        levels[depth] = (Grid){n, memory, memory + points, memory + 2 * points};
    }
    double mode[width], eigenvalue = 4 - 2 * cos(M_PI / side) - 2 * cos(M_PI / side), error = 0;
    for (long i = 0; i < width; i++) mode[i] = sin(M_PI * i / side);
#pragma omp parallel for
    for (long y = 1; y < side; y++)
        for (long x = 1; x < side; x++) levels[0].rhs[y * width + x] = eigenvalue * mode[y] * mode[x];

    for (int round = 0; round < CYCLES; round++) cycle(levels);

#pragma omp parallel for reduction(max : error)
    for (long y = 1; y < side; y++)
        for (long x = 1; x < side; x++) error = fmax(error, fabs(levels[0].u[y * width + x] - mode[y] * mode[x]));
    printf("multigrid %s: %d cycles\n", error < 1e-6 ? "verified" : "FAILED", CYCLES);
    return !(error < 1e-6);
}
