// build: cc -O2
#include "show.h"

static int faults;

static void unprotect(int signal, siginfo_t *info, void *context) {
    faults++;
    mprotect((void *)((long)info->si_addr & -PAGE), PAGE, PROT_READ | PROT_WRITE);
}

int main(void) {
    handle(SIGSEGV, unprotect, 0);
    char *start = pages(8, PROT_NONE), *next = start + 100;
    long left = 3 * PAGE;
    __asm__ volatile("rep stosb" : "+D"(next), "+c"(left) : "a"(3) : "memory");
    printf("%ld %ld %d\n", next - start, left, faults);

    // The engine borrows these registers, and the carry must survive too.
    long sum;
    __asm__ volatile("mov $1, %%r10; mov $2, %%r11; mov $4, %%r14; mov $8, %%r15; stc; mov %%r11, (%1);"
                     "adc %%r11, %%r10; add %%r14, %%r10; add %%r15, %%r10; add (%1), %%r10; mov %%r10, %0"
                     : "=r"(sum) : "r"(start + 5 * PAGE) : "r10", "r11", "r14", "r15", "memory", "cc");
    printf("%ld %d\n", sum, faults);
}
