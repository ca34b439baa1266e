/* Conjugate gradients on a random sparse graph's Laplacian: indirect loads, and short reductions
 * between long products. The right-hand side comes from a known solution.
 * Usage: sparse [ROWS] */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { EDGES_PER_ROW = 4, MAX_ITERATIONS = 500 };
static const double SHIFT = 0.01;
static long rows, *first;
static int *column;

static uint64_t mix(uint64_t x) {
    x = (x ^ x >> 31) * 0x9E3779B97F4A7C15u;
    return (x ^ x >> 29) * 0xBF58476D1CE4E5B9u >> 16;
}

/* Most neighbours are near, as in a mesh, and a few are anywhere. */
static long neighbour(long row, int edge) {
    uint64_t random = mix(row * EDGES_PER_ROW + edge + 1);
    return (row + 1 + (random >> 8) % (random % 64 == 0 ? rows - 1 : 60)) % rows;
}

static void multiply(const double *x, double *y) {
#pragma omp parallel for
    for (long row = 0; row < rows; row++) {
        double sum = (first[row + 1] - first[row] + SHIFT) * x[row];
        for (long k = first[row]; k < first[row + 1]; k++) sum -= x[column[k]];
        y[row] = sum;
    }
}

static double dot(const double *x, const double *y) {
    double sum = 0;
#pragma omp parallel for reduction(+ : sum)
    for (long row = 0; row < rows; row++) sum += x[row] * y[row];
    return sum;
}

int main(int argc, char **argv) {
    rows = argc > 1 ? atol(argv[1]) : 30000;
    if (rows < 64 || rows > 200000000) return fputs("usage: sparse [ROWS from 64]\n", stderr), 2;
    first = calloc(rows + 1, sizeof *first), column = malloc(2 * rows * EDGES_PER_ROW * sizeof *column);
    double *known = calloc(5 * rows, sizeof *known);
    if (!first || !column || !known) return fputs("out of memory\n", stderr), 2;
    double *x = known + rows, *residual = x + rows, *direction = residual + rows, *product = direction + rows;

    for (long row = 0; row < rows; row++)
        for (int edge = 0; edge < EDGES_PER_ROW; edge++) first[row]++, first[neighbour(row, edge)]++;
    for (long row = 0; row < rows; row++) first[row + 1] += first[row], known[row] = mix(~row) % 1000 / 1000.0;
    for (long row = 0; row < rows; row++)
        for (int edge = 0; edge < EDGES_PER_ROW; edge++) {
            long other = neighbour(row, edge);
            column[--first[row]] = other;
            column[--first[other]] = row;
        }

    multiply(known, residual);
    multiply(known, direction);
    double norm = dot(residual, residual), goal = 1e-18 * norm, error = 0;
    int iterations = 0;
    for (; norm > goal && iterations < MAX_ITERATIONS; iterations++) {
        multiply(direction, product);
        double step = norm / dot(direction, product), before = norm;
#pragma omp parallel for
        for (long row = 0; row < rows; row++) x[row] += step * direction[row], residual[row] -= step * product[row];
        norm = dot(residual, residual);
        double keep = norm / before;
#pragma omp parallel for
        for (long row = 0; row < rows; row++) direction[row] = residual[row] + keep * direction[row];
    }

    for (long row = 0; row < rows; row++) error = fmax(error, fabs(x[row] - known[row]));
    printf("sparse %s: %d iterations\n", error < 1e-5 ? "verified" : "FAILED", iterations);
    return !(error < 1e-5);
}
