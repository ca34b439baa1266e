// build: cc -O1 -pthread
// build: musl-gcc -O1 -static
#include "show.h"

static pthread_barrier_t all, pair;
static volatile int two = 2, paired;

static void *meet(void *number) {
    if ((long)number < 2) pthread_barrier_wait(&pair), paired = 1;
    while (!paired) __asm__ volatile("pause");
    for (int i = 0; i < two; i++) {
        for (volatile int j = 0; j < 500 * (((long)number + i) % 3); j++) {}
        pthread_barrier_wait(&all);
    }
    return 0;
}

int main(void) {
    pthread_barrier_init(&all, 0, 3);
    pthread_barrier_init(&pair, 0, 2);
    pthread_t third = spawn(meet, 2), second = spawn(meet, 1);
    meet(0);
    return join(second) + join(third);
}
