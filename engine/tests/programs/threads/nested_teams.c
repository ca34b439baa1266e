// build: cc -O2 -fopenmp
// build: clang -O2 -fopenmp
#include <omp.h>
#include <stdio.h>

int main(void) {
    omp_set_max_active_levels(2);
    for (int size = 1; size <= 7; size = size == 5 ? 2 : size == 2 ? 7 : size + 4) {
        int members = 0;
#pragma omp parallel num_threads(size) reduction(+ : members)
#pragma omp parallel num_threads(2) reduction(+ : members)
        members++;
        printf("%d teams have %d members\n", size, members);
    }
}
