// build: cc -O2 -pthread
// status: 3
#include "show.h"

static char *self;

static void *replace(void *unused) {
    execl("./wrapper", "wrapper", self, "two words", NULL);
    abort();
}

int main(int count, char **arguments) {
    if (count > 1) {
        sigset_t pending;
        printf("%s, %s, %s\n", arguments[1], getenv("FROM_SCRIPT"), getenv("FROM_ENV"));
        SHOW(fcntl(20, F_GETFD));
        SHOW(fcntl(21, F_GETFD));
        SHOW(signal(SIGUSR1, SIG_DFL) == SIG_IGN);
        SHOW(gettid() == getpid());
        return 3;
    }
    self = arguments[0];
    int script = creat("wrapper", 0755);
    dprintf(script, "#!/bin/sh -e\nexport FROM_SCRIPT=1\nexec env FROM_ENV=2 \"$@\"\n");
    close(script);
    dup2(0, 20);
    dup3(0, 21, O_CLOEXEC);
    signal(SIGUSR1, SIG_IGN);
    SHOW(execl("missing", "", NULL));
    SHOW(execl("folder", "", NULL));
    SHOW(execl("input.txt", "", NULL));
    SHOW(chmod("input.txt", 0755) + execl("input.txt", "", NULL));
    fflush(stdout);
    team(1, replace);
}
