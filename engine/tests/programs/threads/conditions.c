// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static long turn;

static void *take_turns(void *number) {
    pthread_mutex_lock(&lock);
    for (int round = 0; round < 4; round++) {
        while (turn % 6 != (long)number) pthread_cond_wait(&changed, &lock);
        printf("turn %ld goes to %ld\n", turn++, (long)number);
        pthread_cond_broadcast(&changed);
    }
    pthread_mutex_unlock(&lock);
    return 0;
}

int main(void) { team(6, take_turns); }
