// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static pthread_mutex_t lock;
static atomic_int held;

static void *die_holding(void *unused) {
    pthread_mutex_lock(&lock);
    held = 1;
    usleep(2000);
    return 0;
}

int main(void) {
    for (int inherit = 0; inherit < 2; inherit++) {
        pthread_mutexattr_t kind;
        pthread_mutexattr_init(&kind);
        pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
        pthread_mutexattr_setprotocol(&kind, inherit ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE);
        pthread_mutex_init(&lock, &kind);
        pthread_t owner = spawn(die_holding, held = 0);
        while (!held) usleep(100);
        SHOW(pthread_mutex_lock(&lock));
        SHOW(pthread_mutex_consistent(&lock));
        SHOW(pthread_mutex_unlock(&lock));
        join(owner);
    }
}
