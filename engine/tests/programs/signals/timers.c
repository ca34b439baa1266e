// build: cc -O2 -pthread
#include "show.h"

static atomic_int ticks;
static void tick(int signal, siginfo_t *info, void *context) { ticks++; }
static void notify(union sigval value) { ticks = value.sival_int; }

int main(void) {
    int timers[][2] = {{ITIMER_REAL, SIGALRM}, {ITIMER_VIRTUAL, SIGVTALRM}, {ITIMER_PROF, SIGPROF}};
    for (int i = 0; i < 3; i++) {
        handle(timers[i][1], tick, 0);
        ticks = 0;
        SHOW(setitimer(timers[i][0], &(struct itimerval){{0, 200}, {0, 200}}, 0));
        // The handler must leave the floating-point registers alone.
        double count = 0, twice = 0;
        while (ticks < 3) count += 1, twice += 2;
        SHOW(setitimer(timers[i][0], &(struct itimerval){0}, 0) + (twice == 2 * count));
    }
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = notify, .sigev_value = {99}};
    SHOW(timer_create(CLOCK_MONOTONIC, &event, &timer));
    SHOW(timer_settime(timer, TIMER_ABSTIME, &(struct itimerspec){.it_value = *after(CLOCK_MONOTONIC, 1000)}, 0));
    while (ticks != 99) usleep(300);
    SHOW(timer_delete(timer));
}
