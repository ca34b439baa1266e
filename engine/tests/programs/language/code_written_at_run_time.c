// build: cc -O2
#include "show.h"

// mov eax, value; ret
static void emit(char *code, int value) {
    code[0] = 0xB8, code[5] = 0xC3;
    memcpy(code + 1, &value, 4);
}

static int call(char *code) {
    __asm__ volatile("" : : : "memory");
    return ((int (*)(void))code)();
}

int main(void) {
    char *both = pages(2, PROT_READ | PROT_WRITE | PROT_EXEC), *flipped = pages(1, PROT_NONE);
    int file = memfd_create("code", 0);
    SHOW(ftruncate(file, PAGE));
    char *written = mmap(0, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    char *alias = mmap(0, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED, file, 0);
    for (int value = 1; value < 12; value++) {
        emit(both + PAGE - 2, value);
        mprotect(flipped, PAGE, PROT_READ | PROT_WRITE);
        emit(flipped, 2 * value);
        mprotect(flipped, PAGE, PROT_READ | PROT_EXEC);
        emit(written, 3 * value);
        // inc byte [rip + 1], which is the operand of the next instruction.
        memcpy(both, "\xFE\x05\x01\0\0\0", 6);
        emit(both + 6, 4 * value);
        int first = call(both), second = call(both);
        printf("%d %d %d %d %d\n", call(both + PAGE - 2), call(flipped), call(alias), first, second);
    }
}
