// build: cc -O2 -w
#include "show.h"
#include <poll.h>

static void report(int signal, siginfo_t *info, void *context) {
    sigset_t now;
    sigprocmask(SIG_BLOCK, 0, &now);
    printf("signal %d, code %d, own: %d, blocked: %d\n", signal, info->si_code, info->si_pid == getpid(), sigismember(&now, signal));
}

int main(void) {
    struct sigaction action = {0};
    sigset_t set = {0}, none = {0};
    SHOW(sigaction(SIGKILL, &action, 0)), SHOW(sigaction(SIGKILL, 0, &action)), SHOW(syscall(SYS_rt_sigaction, 65, 0, 0, 8));
    SHOW(syscall(SYS_rt_sigaction, 1, 0, 0, 4)), SHOW(syscall(SYS_rt_sigaction, 1, BAD, 0L, 8));
    SHOW(sigprocmask(9, &set, 0)), SHOW(sigprocmask(9, 0, &set)), SHOW(syscall(SYS_rt_sigpending, &set, 9));
    SHOW(kill(getpid(), 65)), SHOW(kill(getpid(), 0)), SHOW(tgkill(getpid(), -1, 0)), SHOW(tgkill(getpid(), INT32_MAX, 0));
    handle(SIGUSR1, report, 0), handle(SIGUSR2, report, SA_NODEFER | SA_RESETHAND);
    SHOW(kill(getpid(), SIGUSR1)), SHOW(raise(SIGUSR2)), SHOW(signal(SIGUSR2, SIG_IGN) == SIG_DFL), SHOW(raise(SIGCHLD));
    mask(SIG_BLOCK, SIGUSR1), raise(SIGUSR1), raise(SIGUSR1), SHOW(sigpending(&set) + sigismember(&set, SIGUSR1));
    SHOW(ppoll(0, 0, &(struct timespec){0}, &none)), SHOW(sigpending(&set) + sigismember(&set, SIGUSR1));
    raise(SIGUSR1), SHOW(pselect(0, 0, 0, 0, 0, &none)), SHOW(sigprocmask(SIG_BLOCK, 0, &set) + sigismember(&set, SIGUSR1));
    raise(SIGUSR1), signal(SIGUSR1, SIG_IGN), SHOW(sigtimedwait(&set, 0, &(struct timespec){0, 1000}));
    SHOW(sigtimedwait(&set, 0, &(struct timespec){-1}));
    SHOW(sigaltstack(&(stack_t){.ss_size = 100}, 0)), SHOW(sigaltstack(&(stack_t){.ss_flags = 8, .ss_size = 1 << 16}, 0));
}
