// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static __thread volatile int received;
static void receive(int signal, siginfo_t *info, void *context) { received = info->si_code; }

static void *await(void *unused) {
    sigset_t set;
    siginfo_t info;
    sigemptyset(&set);
    sigaddset(&set, SIGRTMIN);
    SHOW(sigsuspend(&set));
    SHOW(received);
    for (int i = 0; i < 3; i++) SHOW(sigwaitinfo(&set, &info) == SIGRTMIN ? info.si_value.sival_int : -1);
    return 0;
}

int main(void) {
    handle(SIGUSR1, receive, 0);
    mask(SIG_BLOCK, SIGUSR1);
    mask(SIG_BLOCK, SIGRTMIN);
    pthread_t thread = spawn(await, 0);
    pthread_kill(thread, SIGUSR1);
    for (int i = 0; i < 3; i++) sigqueue(getpid(), SIGRTMIN, (union sigval){10 + i});
    join(thread);
    SHOW(received);
}
