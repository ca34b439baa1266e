// build: cc -O2 -w
#include "show.h"
#include <sys/resource.h>
#include <sys/times.h>

int main(void) {
    struct timespec now;
    struct itimerval interval;
    struct itimerspec setting;
    struct rusage usage;
    timer_t timer;
    for (int clock = 0; clock < 8; clock++) SHOW(clock_gettime(clock, &now) + clock_getres(clock, 0));
    SHOW(clock_gettime(99, &now)), SHOW(syscall(SYS_clock_gettime, 0, BAD)), SHOW(syscall(SYS_gettimeofday, BAD, 0L));
    SHOW(labs(time(0) - microseconds(CLOCK_REALTIME) / 1000000) <= 1), TRY(times(0));
    SHOW(getrusage(9, &usage)), SHOW(getrusage(RUSAGE_SELF, &usage) + (usage.ru_maxrss > 0));
    SHOW(nanosleep(&(struct timespec){0, 1000000000}, 0)), SHOW(nanosleep(&(struct timespec){-1}, 0)), SHOW(nanosleep(BAD, 0));
    SHOW(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &(struct timespec){1}, 0));
    long used = microseconds(CLOCK_THREAD_CPUTIME_ID);
    SHOW(usleep(50000) + (microseconds(CLOCK_THREAD_CPUTIME_ID) - used < 40000));
    SHOW(alarm(100)), SHOW(getitimer(ITIMER_REAL, &interval) + (interval.it_value.tv_sec > 90)), SHOW(alarm(0) > 90);
    SHOW(getitimer(9, &interval)), SHOW(setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 1000000}}, 0));
    SHOW(setitimer(ITIMER_REAL, 0, 0));
    SHOW(timer_create(99, 0, &timer)), SHOW(timer_create(CLOCK_REALTIME, &(struct sigevent){.sigev_signo = 99}, &timer));
    SHOW(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGUSR1}, &timer));
    mask(SIG_BLOCK, SIGUSR1);
    SHOW(timer_settime(timer, 0, &(struct itimerspec){{0, 100000}, {0, 100000}}, 0));
    SHOW(timer_gettime(timer, &setting) + setting.it_interval.tv_nsec);
    // The signal stays pending over 20 periods, which count as overruns.
    sigset_t set;
    siginfo_t info;
    usleep(2000), sigprocmask(SIG_BLOCK, 0, &set), SHOW(sigwaitinfo(&set, &info));
    SHOW(timer_getoverrun(timer) >= 15), SHOW(info.si_overrun >= 15), SHOW(timer_delete(timer)), SHOW(timer_delete(timer));
}
