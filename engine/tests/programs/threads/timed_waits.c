// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"
#include <semaphore.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t shared = PTHREAD_RWLOCK_INITIALIZER;

static void *contend(void *unused) {
    SHOW(pthread_mutex_timedlock(&lock, after(CLOCK_REALTIME, 2000)));
    SHOW(pthread_rwlock_timedwrlock(&shared, after(CLOCK_REALTIME, 2000)));
    return 0;
}

int main(void) {
    long start = microseconds(CLOCK_MONOTONIC);
    pthread_cond_t never = PTHREAD_COND_INITIALIZER;
    sem_t empty;
    sem_init(&empty, 0, 0);
    pthread_mutex_lock(&lock);
    pthread_rwlock_rdlock(&shared);
    team(1, contend);
    SHOW(pthread_cond_timedwait(&never, &lock, after(CLOCK_REALTIME, 2000)));
    SHOW(sem_timedwait(&empty, after(CLOCK_REALTIME, 2000)));
    SHOW(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, after(CLOCK_MONOTONIC, 2000), 0));
    SHOW(usleep(2000));
    SHOW(microseconds(CLOCK_MONOTONIC) - start >= 11990);
}
