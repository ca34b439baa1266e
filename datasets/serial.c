/* Particles that repel their neighbours in a periodic box. One thread sorts them into cells between
 * the parallel force and motion phases, so Amdahl's law shows. Momentum must stay zero.
 * Usage: serial [PARTICLES [STEPS]] */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct { double x, y, vx, vy; } Particle;
static const double STEP = 0.05, DENSITY = 2;
static long count, side, *first;
static Particle *particles, *spare;

static long cell_of(const Particle *p) { return (long)p->y * side + (long)p->x; }
static double wrap(double x) { return x < 0 ? fmin(x + side, nextafter(side, 0)) : x >= side ? x - side : x; }
static double nearest(double d) { return d > side / 2.0 ? d - side : d < -side / 2.0 ? d + side : d; }

static void sort_into_cells(void) {
    for (long cell = 0; cell <= side * side; cell++) first[cell] = 0;
    for (long i = 0; i < count; i++) first[cell_of(&particles[i])]++;
    for (long cell = 0; cell < side * side; cell++) first[cell + 1] += first[cell];
    for (long i = count - 1; i >= 0; i--) spare[--first[cell_of(&particles[i])]] = particles[i];
    Particle *old = particles;
    particles = spare, spare = old;
}

static void push(Particle *p) {
    for (long row = (long)p->y - 1; row <= (long)p->y + 1; row++)
        for (long column = (long)p->x - 1; column <= (long)p->x + 1; column++) {
            long cell = (row + side) % side * side + (column + side) % side;
            for (const Particle *q = particles + first[cell]; q < particles + first[cell + 1]; q++) {
                double dx = nearest(p->x - q->x), dy = nearest(p->y - q->y), overlap = 1 - dx * dx - dy * dy;
                if (overlap > 0) p->vx += STEP * overlap * dx, p->vy += STEP * overlap * dy;
            }
        }
}

int main(int argc, char **argv) {
    count = argc > 1 ? atol(argv[1]) : 16000;
    long steps = argc > 2 ? atol(argv[2]) : 20;
    if (count < 32 || count > 1000000000 || steps < 1) return fputs("usage: serial [PARTICLES from 32 [STEPS]]\n", stderr), 2;
    side = sqrt(count / DENSITY);
    particles = malloc(count * sizeof *particles), spare = malloc(count * sizeof *spare), first = malloc((side * side + 1) * sizeof *first);
    if (!particles || !spare || !first) return fputs("out of memory\n", stderr), 2;

    uint64_t state = 1;
    for (long i = 0; i < count; i++) {
        state = state * 6364136223846793005u + 1;
        particles[i] = (Particle){(state >> 44) / 1048576.0 * side, (state >> 24 & 0xFFFFF) / 1048576.0 * side, 0, 0};
    }
    for (long step = 0; step < steps; step++) {
        sort_into_cells();
#pragma omp parallel
        {
#pragma omp for
            for (long i = 0; i < count; i++) push(&particles[i]);
#pragma omp for nowait
            for (long i = 0; i < count; i++)
                particles[i].x = wrap(particles[i].x + STEP * particles[i].vx), particles[i].y = wrap(particles[i].y + STEP * particles[i].vy);
        }
    }

    double px = 0, py = 0, speed = 0;
    for (long i = 0; i < count; i++) px += particles[i].vx, py += particles[i].vy, speed += fabs(particles[i].vx);
    int conserved = speed > 0 && fabs(px) + fabs(py) < 1e-9 * speed;
    printf("serial %s: %ld steps\n", conserved ? "verified" : "FAILED", steps);
    return !conserved;
}
