// build: cc -O2 -pthread -fPIE -pie
// build: cc -O2 -pthread -fno-pie -no-pie
// build: cc -O2 -pthread -static
// build: cc -O2 -pthread -static-pie
// build: cc -O2 -pthread -s
// build: cc -O3 -pthread -fno-plt -march=x86-64-v3
// build: clang -O2 -pthread
// build: musl-gcc -O2
// build: musl-gcc -O2 -static
// status: 42
#include "show.h"

static __thread long own = 7;
static int order(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static void *sort(void *number) {
    int *values = malloc(500 * sizeof *values);
    for (int i = 0; i < 500; i++) values[i] = (i * 7919 + (long)number) % 1009;
    qsort(values, 500, sizeof *values, order);
    own += values[250];
    free(values);
    return (void *)own;
}

int main(void) {
    printf("%ld %ld %.10Lf\n", team(3, sort), own, strtold("1e3", 0) / 7);
    fputs("to the standard error\n", stderr);
    return 42;
}
