// build: cc -O2
#include "show.h"
#include <poll.h>

static int ends[2];
static volatile int alarms;

static void feed(int signal, siginfo_t *info, void *context) {
    if (alarms > 0 && --alarms == 0 && write(ends[1], "x", 1) != 1) abort();
}

int main(void) {
    char byte;
    struct timespec left;
    struct timeval timeout = {10, 0};
    SHOW(pipe(ends));
    handle(SIGALRM, feed, 0);
    ualarm(1000, 1000);
    SHOW(read(ends[0], &byte, 1));
    handle(SIGALRM, feed, SA_RESTART);
    alarms = 3;
    SHOW(read(ends[0], &byte, 1));
    SHOW(pause());
    SHOW(poll(0, 0, -1));
    SHOW(nanosleep(&(struct timespec){10, 0}, &left));
    SHOW(left.tv_sec * 1000 + left.tv_nsec / 1000000 > 5000);
    SHOW(select(0, 0, 0, 0, &timeout));
    SHOW(timeout.tv_sec);
    ualarm(0, 0);
}
