// build: cc -O2 -pthread
#include "show.h"

int main(void) {
    cpu_set_t set;
    SHOW(sched_getaffinity(0, sizeof set, &set));
    int last = CPU_SETSIZE - 1;
    while (!CPU_ISSET(last, &set)) last--;
    CPU_ZERO(&set);
    SHOW(sched_setaffinity(0, sizeof set, &set));
    CPU_SET(last, &set);
    SHOW(pthread_setaffinity_np(pthread_self(), sizeof set, &set));
    SHOW(sched_getcpu() == last);
    SHOW(sched_getaffinity(getpid(), sizeof set, &set) + CPU_COUNT(&set));
    SHOW(sched_getaffinity(0, 1, &set));
    SHOW(sched_getaffinity(0, sizeof set, BAD));
    SHOW(sched_getaffinity(INT32_MAX, sizeof set, &set));
}
