// build: cc -O2 -pthread
#include "show.h"

static pthread_mutex_t lock;
static atomic_int released;
static void ignore(int signal, siginfo_t *info, void *context) {}

static void *contend(void *unused) {
    SHOW(pthread_mutex_lock(&lock));
    SHOW(released);
    SHOW(pthread_mutex_unlock(&lock));
    return 0;
}

int main(void) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT);
    pthread_mutex_init(&lock, &kind);
    handle(SIGUSR1, ignore, 0);
    pthread_mutex_lock(&lock);
    pthread_t waiter = spawn(contend, 0);
    usleep(2000);
    pthread_kill(waiter, SIGUSR1);
    usleep(2000);
    released = 1;
    pthread_mutex_unlock(&lock);
    join(waiter);
}
