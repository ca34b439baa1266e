// Makes system calls with awkward arguments. The argument is the seed.
// build: cc -O1
#include "show.h"
#include <sys/epoll.h>
#include <sys/socket.h>

static long raw(long number, long *a) {
    register long r10 __asm__("r10") = a[3], r8 __asm__("r8") = a[4], r9 __asm__("r9") = a[5];
    __asm__ volatile("syscall" : "+a"(number) : "D"(a[0]), "S"(a[1]), "d"(a[2]), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
    return number;
}

static void interrupt(int signal, siginfo_t *info, void *context) {}

int main(int count, char **arguments) {
    static const char *const paths[] = {"", ".", "..", "folder", "folder/", "folder/old.txt", "input.txt", "a", "a/b",
                                        "/proc/self/fd/4", "/proc/self/comm", "/proc/self/task/1000", "/dev/zero"};
    static const long numbers[] = {-1, -100, -PAGE, INT64_MAX, INT64_MIN, INT64_MAX - PAGE + 1, 1L << 46, 1L << 40, 1000,
                                   PAGE, 3 * PAGE, O_CREAT | O_RDWR, MAP_FIXED | MAP_SHARED, 0, 0, 0, 0, 1, 1, 2, 3, 8};
    // These would end the run early, and have tests of their own.
    static const int spared[] = {SYS_exit, SYS_exit_group, SYS_fork, SYS_vfork, SYS_clone, SYS_rt_sigreturn,
                                 SYS_kill, SYS_tkill, SYS_tgkill, SYS_rt_sigqueueinfo, SYS_rt_tgsigqueueinfo, SYS_brk};
    srandom(atoi(arguments[1]));
    // Sockets and event files for the calls to act on.
    socketpair(AF_UNIX, SOCK_STREAM, 0, (int[2]){0}), socket(AF_INET, SOCK_DGRAM, 0), epoll_create1(0);
    long *area = (long *)0x20000000;
    for (int call = 0; call < 6000; call++) {
        long number = random() % 340, values[14];
        for (int i = 0; i < 14; i++) switch (random() % 5) {
            case 0: values[i] = random() % 12; break;
            case 1: values[i] = (long)paths[random() % (sizeof paths / sizeof *paths)]; break;
            case 2: values[i] = (long)area + random() % 2 * PAGE; break;
            default: values[i] = numbers[random() % (sizeof numbers / sizeof *numbers)];
        }
        for (int i = 0; i < sizeof spared / sizeof *spared; i++) if (number == spared[i]) number = SYS_getpid;
        // Unmapping a huge range would take the program itself away.
        if (number == SYS_munmap && values[1] > 3 * PAGE) continue;
        mmap(area, PAGE, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        memcpy(area, values + 6, 8 * sizeof *values);
        handle(SIGALRM, interrupt, 0), handle(SIGPIPE, interrupt, 0), mask(SIG_UNBLOCK, SIGALRM), alarm(1);
        if (number == SYS_arch_prctl && values[0] == 0x1002) continue;
        raw(number, values);
        raw(SYS_close_range, (long[6]){12, ~0U});
    }
}
