// build: cc -O2 -w -pthread
#include "show.h"
#include <poll.h>
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>

static long expiries(int timer) {
    uint64_t count;
    return read(timer, &count, 8) == 8 ? count : -1;
}

static int arm(int timer, long first, long period) {
    return timerfd_settime(timer, 0, &(struct itimerspec){{0, 1000 * period}, {first / 1000000, first % 1000000 * 1000}}, 0);
}

static int take(int file) {
    struct signalfd_siginfo infos[4];
    long size = read(file, infos, sizeof infos);
    for (int i = 0; i < size / 128; i++) printf("  signal %d, code %d, value %d, ours %d\n", infos[i].ssi_signo, infos[i].ssi_code, infos[i].ssi_int, infos[i].ssi_pid == getpid());
    return size;
}

static void *signal_later(void *signal) { return usleep(2000), (void *)(long)kill(getpid(), (long)signal); }
static void *await_timer(void *timer) { return (void *)expiries((long)timer); }

int main(void) {
    struct itimerspec left;
    struct epoll_event event = {EPOLLIN | EPOLLET};
    int timer = timerfd_create(CLOCK_MONOTONIC, 0), wall = timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK), set = epoll_create1(0);
    SHOW(timerfd_create(CLOCK_PROCESS_CPUTIME_ID, 0)), SHOW(timerfd_create(CLOCK_MONOTONIC, 1)), SHOW(arm(set, 1, 0));
    SHOW(expiries(wall)), SHOW(read(wall, &left, 7)), SHOW(write(wall, &left, 8));
    long start = microseconds(CLOCK_MONOTONIC);
    SHOW(arm(timer, 3000, 0)), SHOW(expiries(timer)), SHOW(microseconds(CLOCK_MONOTONIC) - start >= 3000);
    SHOW(arm(timer, 1000, 1000)), usleep(5500), SHOW(expiries(timer) >= 5);
    SHOW(arm(timer, 100000000, 7)), SHOW(poll(&(struct pollfd){timer, POLLIN}, 1, 1)), SHOW(timerfd_gettime(timer, &left));
    SHOW(left.it_value.tv_sec > 50), SHOW(left.it_interval.tv_nsec);
    pthread_t waiter = spawn(await_timer, timer);
    usleep(1000), SHOW(arm(timer, 1000, 0)), SHOW(join(waiter));
    SHOW(epoll_ctl(set, EPOLL_CTL_ADD, wall, &event));
    SHOW(timerfd_settime(wall, TFD_TIMER_ABSTIME, &(struct itimerspec){{0}, *after(CLOCK_REALTIME, 2000)}, 0));
    SHOW(epoll_wait(set, &event, 1, -1)), SHOW(epoll_wait(set, &event, 1, 0)), SHOW(expiries(wall));

    sigset_t wanted = {0};
    mask(SIG_BLOCK, SIGUSR1), mask(SIG_BLOCK, SIGUSR2), mask(SIG_BLOCK, SIGRTMIN), mask(SIG_BLOCK, SIGALRM);
    sigaddset(&wanted, SIGUSR1), sigaddset(&wanted, SIGRTMIN), sigaddset(&wanted, SIGALRM);
    int signals = signalfd(-1, &wanted, 0), eager = signalfd(-1, &wanted, SFD_NONBLOCK);
    SHOW(take(eager)), SHOW(read(eager, &left, 8)), SHOW(signalfd(timer, &wanted, 0));
    sigqueue(getpid(), SIGRTMIN, (union sigval){7}), sigqueue(getpid(), SIGRTMIN, (union sigval){8}), kill(getpid(), SIGUSR1), raise(SIGUSR2);
    SHOW(take(signals)), SHOW(take(eager));
    sigaddset(&wanted, SIGUSR2), SHOW(signalfd(eager, &wanted, 0) == eager), SHOW(take(eager));
    pthread_t sender = spawn(signal_later, SIGUSR1);
    SHOW(take(signals)), SHOW(join(sender));
    event.events = EPOLLIN, SHOW(epoll_ctl(set, EPOLL_CTL_ADD, signals, &event)), ualarm(2000, 0);
    SHOW(epoll_wait(set, &event, 1, -1)), SHOW(take(signals));
}
