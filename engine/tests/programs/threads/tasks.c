// build: cc -O2 -fopenmp
// build: clang -O2 -fopenmp
#include <stdio.h>

static int fibonacci(int n) {
    int a, b;
    if (n < 2) return n;
#pragma omp task shared(a)
    a = fibonacci(n - 1);
#pragma omp task shared(b)
    b = fibonacci(n - 2);
#pragma omp taskwait
    return a + b;
}

int main(void) {
#pragma omp parallel
#pragma omp single
    printf("%d\n", fibonacci(11));
}
