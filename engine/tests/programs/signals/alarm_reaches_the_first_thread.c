// build: cc -O2 -pthread
#include "show.h"

static atomic_int done, taker;
static void record(int signal, siginfo_t *info, void *context) { taker = gettid(); }

static void *work(void *unused) {
    while (!done) sched_yield();
    return 0;
}

int main(void) {
    handle(SIGALRM, record, 0);
    pthread_t worker = spawn(work, 0);
    ualarm(2000, 2000);
    SHOW(usleep(900000));
    SHOW(taker == gettid());
    ualarm(0, 0);
    done = 1;
    join(worker);
}
