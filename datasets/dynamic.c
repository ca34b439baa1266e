/* Factorises numbers by trial division, under a dynamic schedule, and counts each prime's powers
 * in a table guarded by locks. Legendre's formula for the factorial checks the counts.
 * Usage: dynamic [LIMIT] */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

enum { LOCKS = 61, ROUNDS = 10 };
static omp_lock_t locks[LOCKS];
static long *powers;

static void record(unsigned prime, long power) {
    omp_set_lock(&locks[prime % LOCKS]);
    powers[prime] += power;
    omp_unset_lock(&locks[prime % LOCKS]);
}

static void factorise(unsigned number) {
    for (unsigned divisor = 2; divisor <= number / divisor; divisor += 1 + divisor % 2) {
        long power = 0;
        for (; number % divisor == 0; number /= divisor) power++;
        if (power) record(divisor, power);
    }
    if (number > 1) record(number, 1);
}

int main(int argc, char **argv) {
    long limit = argc > 1 ? atol(argv[1]) : 200000, faults = 0, primes = 0;
    if (limit < ROUNDS || limit > 2000000000) return fputs("usage: dynamic [LIMIT from 10]\n", stderr), 2;
    powers = calloc(limit + 1, sizeof *powers);
    char *composite = calloc(limit + 1, 1);
    if (!powers || !composite) return fputs("out of memory\n", stderr), 2;
    for (int i = 0; i < LOCKS; i++) omp_init_lock(&locks[i]);

    for (long round = 0; round < ROUNDS; round++)
#pragma omp parallel for schedule(dynamic, 16)
        for (long number = limit * round / ROUNDS + 1; number <= limit * (round + 1) / ROUNDS; number++) factorise(number);

    for (long p = 2; p <= limit; p++) {
        long expected = 0;
        if (!composite[p]) {
            primes++;
            for (long multiple = p * p; multiple <= limit; multiple += p) composite[multiple] = 1;
            for (long rest = limit / p; rest; rest /= p) expected += rest;
        }
        faults += powers[p] != expected;
    }
    printf("dynamic %s: %ld primes\n", faults ? "FAILED" : "verified", primes);
    return faults != 0;
}
