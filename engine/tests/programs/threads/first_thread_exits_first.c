// build: cc -O2 -pthread
#include "show.h"

static void *outlive(void *first) {
    clockid_t clock;
    SHOW(join((pthread_t)first));
    SHOW(kill(getpid(), 0));
    SHOW(clock_getcpuclockid(getpid(), &clock));
    return 0;
}

int main(void) {
    spawn(outlive, pthread_self());
    pthread_exit((void *)5);
}
