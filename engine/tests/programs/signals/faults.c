// build: cc -O2
// build: musl-gcc -O2 -static
#include "show.h"

static sigjmp_buf back;
static char *volatile expected;

static void report(int signal, siginfo_t *info, void *context) {
    printf("signal %d, code %d, expected address: %d\n", signal, info->si_code, info->si_addr == expected);
    siglongjmp(back, 1);
}

#define PROVOKE(address, ...) if (expected = address, !sigsetjmp(back, 1)) { __VA_ARGS__; puts("survived"); }

int main(void) {
    int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP};
    for (int i = 0; i < 5; i++) handle(signals[i], report, 0);
    char *read_only = pages(1, PROT_READ);
    char *past_end = mmap(0, PAGE, PROT_READ, MAP_SHARED, open("empty", O_CREAT | O_RDWR, 0644), 0);
    volatile int zero = 0;
    PROVOKE(BAD, *(volatile char *)BAD);
    PROVOKE(read_only + 5, *(volatile char *)(read_only + 5) = 1);
    PROVOKE(read_only, ((void (*)(void))read_only)());
    PROVOKE(BAD, ((void (*)(void))BAD)());
    PROVOKE(past_end, *(volatile char *)past_end);
    PROVOKE(0, zero = 7 / zero);
    PROVOKE(0, __asm__ volatile("ud2"));
    PROVOKE(0, __asm__ volatile("int3"));
    PROVOKE(0, __asm__ volatile("hlt"));
    PROVOKE(0, __asm__ volatile("movaps 1(%0), %%xmm0" : : "r"(read_only) : "xmm0"));
    PROVOKE(0, ((void (*)(void))(1UL << 60))());
}
