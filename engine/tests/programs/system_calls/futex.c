// build: cc -O2 -w -pthread
#include "show.h"

enum { WAIT, WAKE, REQUEUE = 3, CMP_REQUEUE, WAKE_OP, LOCK_PI, UNLOCK_PI, TRYLOCK_PI, WAIT_BITSET, WAKE_BITSET };
enum { REALTIME = 256 };
static int first, second, third;
#define futex(...) syscall(SYS_futex, __VA_ARGS__, 0L, 0L, 0L, 0L)

static void *await(void *number) { return (void *)futex(&first, WAIT_BITSET, 0, NULL, NULL, 1 << (long)number); }

int main(void) {
    struct timespec brief = {0, 100000}, invalid = {0, -1};
    SHOW(futex(&first, WAIT, 1)), SHOW(futex(BAD, WAIT, 0)), SHOW(futex((char *)&first + 1, WAIT, 0));
    SHOW(futex(&first, WAIT, 0, &brief)), SHOW(futex(&first, WAIT, 0, &invalid)), SHOW(futex(&first, WAIT, 0, BAD));
    SHOW(futex(&first, WAIT_BITSET, 0, NULL, NULL, 0)), SHOW(futex(&first, WAIT_BITSET | REALTIME, 0, &brief, NULL, -1));
    SHOW(futex(&first, WAKE | REALTIME, 1)), SHOW(futex(&first, 77)), SHOW(futex(&first, WAKE, 1));
    SHOW(futex(&first, CMP_REQUEUE, 1, 1L, &second, 5)), SHOW(futex(&first, REQUEUE, -1, 1L, &second));
    SHOW(futex(&third, UNLOCK_PI)), SHOW(futex(&third, TRYLOCK_PI)), SHOW(third == gettid());
    SHOW(futex(&third, LOCK_PI)), SHOW(futex(&third, UNLOCK_PI)), SHOW(third);
    third = 0x3FFFFFF0;
    SHOW(futex(&third, LOCK_PI)), SHOW(syscall(SYS_set_robust_list, &third, 1));

    pthread_t threads[4];
    for (int i = 0; i < 4; i++) threads[i] = spawn(await, i);
    for (int moved = 0; moved < 4; usleep(200)) moved += futex(&first, CMP_REQUEUE, 0, 9L, &second, 0);
    SHOW(futex(&second, WAKE_BITSET, 9, NULL, NULL, 4)), SHOW(join(threads[2]));
    // Adds 5 to the second word, and wakes its waiters if it was 0.
    SHOW(futex(&first, WAKE_OP, 1, 1L, &second, 1 << 28 | 5 << 12)), SHOW(second);
    SHOW(futex(&first, WAKE_OP, 1, 1L, &second, 1 << 28 | 5 << 12)), SHOW(futex(&second, WAKE, 9));
}
