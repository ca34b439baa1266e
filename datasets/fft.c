/* Shifts an image by a phase ramp between two-dimensional FFTs: a few long regions, with strided
 * transposes between them. Each round moves the image by one column, which checks the answer.
 * Usage: fft [SIDE, a power of two [ROUNDS]] */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct { double re, im; } Complex;
static long side;
static Complex *roots;

static Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
static double pixel(long y, long x) { return (y * 31 + x * x) % 251; }

static void transform_row(Complex *row, double sign) {
    for (long i = 1, reversed = 0; i < side; i++) {
        long bit = side / 2;
        for (; reversed & bit; bit /= 2) reversed ^= bit;
        reversed |= bit;
        if (i < reversed) {
            Complex kept = row[i];
            row[i] = row[reversed], row[reversed] = kept;
        }
    }
    for (long half = 1, stride = side / 2; half < side; half *= 2, stride /= 2)
        for (Complex *low = row; low < row + side; low += 2 * half)
            for (long k = 0; k < half; k++) {
                Complex a = low[k], b = times(low[k + half], (Complex){roots[k * stride].re, sign * roots[k * stride].im});
                low[k] = (Complex){a.re + b.re, a.im + b.im}, low[k + half] = (Complex){a.re - b.re, a.im - b.im};
            }
}

static void transform(Complex *image, Complex *scratch, double sign) {
    for (int pass = 0; pass < 2; pass++) {
        Complex *from = pass ? scratch : image, *to = pass ? image : scratch;
#pragma omp parallel for
        for (long y = 0; y < side; y++) transform_row(from + y * side, sign);
#pragma omp parallel for
        for (long y = 0; y < side; y++)
            for (long x = 0; x < side; x++) to[y * side + x] = from[x * side + y];
    }
}

int main(int argc, char **argv) {
    side = argc > 1 ? atol(argv[1]) : 256;
    long rounds = argc > 2 ? atol(argv[2]) : 8;
    if (side < 4 || side > 32768 || side & (side - 1) || rounds < 1)
        return fputs("usage: fft [SIDE, a power of two from 4 [ROUNDS]]\n", stderr), 2;
    Complex *image = malloc(side * side * sizeof *image), *scratch = malloc(side * side * sizeof *scratch);
    roots = malloc(side * sizeof *roots);
    if (!image || !scratch || !roots) return fputs("out of memory\n", stderr), 2;

    for (long k = 0; k < side; k++) roots[k] = (Complex){cos(2 * M_PI * k / side), -sin(2 * M_PI * k / side)};
#pragma omp parallel for
    for (long y = 0; y < side; y++)
        for (long x = 0; x < side; x++) image[y * side + x] = (Complex){pixel(y, x), 0};

    double scale = 1.0 / (side * side), error = 0;
    for (long round = 0; round < rounds; round++) {
        transform(image, scratch, 1);
#pragma omp parallel for
        for (long y = 0; y < side; y++)
            for (long x = 0; x < side; x++)
                image[y * side + x] = times(image[y * side + x], (Complex){scale * roots[x].re, scale * roots[x].im});
        transform(image, scratch, -1);
    }

#pragma omp parallel for reduction(max : error)
    for (long y = 0; y < side; y++)
        for (long x = 0; x < side; x++) error = fmax(error, fabs(image[y * side + (x + rounds) % side].re - pixel(y, x)));
    printf("fft %s: shifted by %ld\n", error < 1e-6 ? "verified" : "FAILED", rounds);
    return !(error < 1e-6);
}
