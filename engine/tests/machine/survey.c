// Prints what a program can learn about the machine.
// build: cc -O1
#include "show.h"
#include <sys/random.h>

int main(void) {
    cpu_set_t set;
    unsigned long random;
    sched_getaffinity(0, sizeof set, &set);
    printf("cores: %ld %d\n", sysconf(_SC_NPROCESSORS_ONLN), CPU_COUNT(&set));
    printf("sse4.2, avx2, avx512f: %d %d %d\n", !!__builtin_cpu_supports("sse4.2"), !!__builtin_cpu_supports("avx2"),
           !!__builtin_cpu_supports("avx512f"));
    printf("caches: %ld %ld\n", sysconf(_SC_LEVEL1_DCACHE_SIZE) >> 10, sysconf(_SC_LEVEL3_CACHE_SIZE) >> 10);
    sleep(86400);
    printf("%s", asctime(gmtime(&(time_t){time(0)})));
    fprintf(stderr, "%ld %lx %llx %p\n", getrandom(&random, 8, 0), random, __builtin_ia32_rdtsc(), malloc(1));
}
