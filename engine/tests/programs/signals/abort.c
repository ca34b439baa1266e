// build: cc -O2
// status: 134
#include "show.h"
#include <sys/resource.h>

static void last_words(int signal, siginfo_t *info, void *context) { dprintf(1, "signal %d\n", signal); }

int main(void) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    handle(SIGABRT, last_words, 0);
    abort();
}
