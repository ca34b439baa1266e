// build: cc -O0 -pthread
#include "show.h"

static char spare[1 << 16];

static void report(int signal, siginfo_t *info, void *context) {
    stack_t stack;
    SHOW(sigaltstack(0, &stack) + stack.ss_flags);
    SHOW((unsigned long)((char *)&stack - spare) < sizeof spare);
    exit(0);
}

static int descend(int depth) {
    volatile char frame[2000] = {1};
    return depth < 0 ? 0 : descend(depth + 1) + frame[0];
}

static void *overflow(void *unused) {
    sigaltstack(&(stack_t){.ss_sp = spare, .ss_size = sizeof spare}, 0);
    return (void *)(long)descend(0);
}

int main(void) {
    handle(SIGSEGV, report, SA_ONSTACK);
    return team(1, overflow);
}
