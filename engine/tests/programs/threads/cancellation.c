// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static int ends[2];
static void clean(void *text) { puts(text); }

static void *block(void *how) {
    char byte;
    pthread_cleanup_push(clean, "cleaned up");
    if (how) SHOW(read(ends[0], &byte, 1));
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, 0);
    for (;;) __asm__ volatile("pause");
    pthread_cleanup_pop(0);
}

int main(void) {
    SHOW(pipe(ends));
    for (int how = 0; how < 2; how++) {
        pthread_t thread = spawn(block, how);
        usleep(1000);
        pthread_cancel(thread);
        SHOW(join(thread) == (long)PTHREAD_CANCELED);
    }
}
