// build: cc -O1 -w
// Raises its stack limit and starts again, as a script with `ulimit -s` does, then uses 900 MiB of stack.
#include "show.h"
#include <sys/resource.h>

static long descend(int levels) {
    volatile char frame[100 << 20];
    frame[0] = levels;
    return (levels > 1 ? descend(levels - 1) : 0) + frame[0];
}

int main(int count, char **arguments) {
    if (count > 1) return SHOW(descend(9)), 0;
    struct rlimit limit;
    getrlimit(RLIMIT_STACK, &limit);
    limit.rlim_cur = 1L << 30;
    setrlimit(RLIMIT_STACK, &limit);
    execl(arguments[0], arguments[0], "again", NULL);
}
