// build: cc -O2 -pthread
#include "show.h"

static atomic_long turn;

// There are more threads than cores, so a spinner must be preempted.
static void *spin(void *number) {
    while (turn != 6 - (long)number)
        if ((long)number % 3 == 0) __asm__ volatile("pause");
        else if ((long)number == 1) sched_yield();
    printf("thread %ld\n", (long)number);
    turn++;
    return 0;
}

int main(void) { team(7, spin); }
