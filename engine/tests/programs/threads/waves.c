// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static pthread_barrier_t barrier;
static void *meet(void *number) { return (void *)((long)number + (pthread_barrier_wait(&barrier) != 0)); }

int main(void) {
    for (int size = 1; size <= 125; size *= 5) {
        pthread_barrier_init(&barrier, 0, size);
        SHOW(team(size, meet));
        pthread_barrier_destroy(&barrier);
    }
}
