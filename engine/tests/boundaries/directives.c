// OpenMP directives, as each compiler lowers them. The argument picks a case.
// build: cc -O2 -fopenmp
// build: cc -O2 -fopenmp -fno-plt -s
// build: cc -O2 -fopenmp -static -w
// build: clang -O2 -fopenmp
// env: OMP_CANCELLATION=true OMP_MAX_ACTIVE_LEVELS=2
#include <omp.h>
#include <string.h>

// Variables, so that no loop is unrolled and no condition folded.
static volatile int two = 2, never = 0;

// Threads take unequal times, so that the schedule decides who comes first.
__attribute__((noinline)) static void work(void) {
    for (volatile int i = 0; i < 300 * ((omp_get_thread_num() + 2) % 4); i++) {}
}

#define CASE(name) if (!strcmp(arguments[1], name))
#define OMP(...) _Pragma(#__VA_ARGS__)

int main(int count, char **arguments) {
    long sum = 0;
    CASE("barriers") for (int i = 0; i < two; i++) OMP(omp parallel) {
        for (int j = 0; j < two; j++) {
            work();
            OMP(omp barrier)
        }
        work();
    }
    CASE("loops") OMP(omp parallel) {
        OMP(omp for schedule(dynamic)) for (int i = 0; i < 9; i++) work();
        OMP(omp for schedule(dynamic) nowait) for (int i = 0; i < 9; i++) work();
        work();
    }
    CASE("combined") OMP(omp parallel for schedule(dynamic)) for (int i = 0; i < 9; i++) work();
    CASE("sections") OMP(omp parallel) {
        work();
        OMP(omp sections) {
            work();
            OMP(omp section) work();
        }
        work();
    }
    CASE("copyprivate") OMP(omp parallel) {
        int value;
        work();
        OMP(omp single copyprivate(value)) value = two;
        if (value) work();
    }
    CASE("reduction") OMP(omp parallel) {
        OMP(omp for reduction(+ : sum)) for (int i = 0; i < 9; i++) work(), sum++;
        work();
    }
    CASE("task_reduction") OMP(omp parallel reduction(task, + : sum)) {
        OMP(omp task in_reduction(+ : sum)) sum++;
    }
    CASE("cancellable") OMP(omp parallel) {
        OMP(omp cancel parallel if (never))
        OMP(omp barrier)
        OMP(omp for schedule(dynamic)) for (int i = 0; i < 9; i++) work();
        OMP(omp sections) { work(); }
        work();
    }
    CASE("cancelled") for (int i = 0; i < two; i++) OMP(omp parallel) {
        work();
        OMP(omp cancel parallel if (i == 0 && omp_get_thread_num() == 1))
        OMP(omp barrier)
        work();
    }
    CASE("nested") OMP(omp parallel num_threads(2)) {
        OMP(omp parallel num_threads(2)) {
            work();
            OMP(omp barrier)
            work();
        }
        OMP(omp barrier)
        work();
    }
    CASE("serialized") OMP(omp parallel num_threads(2)) {
        OMP(omp parallel if (never)) {
            work();
            OMP(omp barrier)
            work();
        }
        OMP(omp barrier)
        work();
    }
    CASE("alone") OMP(omp parallel num_threads(1)) {
        work();
        OMP(omp barrier)
        work();
    }
}
