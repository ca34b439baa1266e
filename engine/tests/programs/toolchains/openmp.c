// build: cc -O2 -fopenmp
// build: cc -O2 -fopenmp -static -w
// build: clang -O2 -fopenmp
#include <omp.h>
#include <stdio.h>

int main(void) {
    long sum = 0, critical = 0, ordered = 0;
#pragma omp parallel
    {
#pragma omp for reduction(+ : sum) schedule(guided)
        for (int i = 0; i < 10000; i++) sum += i;
#pragma omp critical
        critical += omp_get_thread_num();
#pragma omp for ordered schedule(dynamic)
        for (int i = 0; i < 12; i++) {
#pragma omp ordered
            ordered = ordered * 3 + i;
        }
    }
    printf("%ld %ld %ld\n", sum, critical, ordered);
}
