// build: cc -O2
#include "show.h"
#include <ucontext.h>

static ucontext_t caller, coroutine;

static void count(int limit) {
    for (int i = 0; i < limit; i++) {
        printf("yields %d\n", i);
        swapcontext(&coroutine, &caller);
    }
}

int main(void) {
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = malloc(1 << 16), .ss_size = 1 << 16};
    coroutine.uc_link = &caller;
    makecontext(&coroutine, (void (*)(void))count, 1, 5);
    for (int i = 0; i < 6; i++) SHOW(swapcontext(&caller, &coroutine));
}
