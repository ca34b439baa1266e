// Each convention's two markers, after a code of that convention that is no boundary.
// build: cc -O1
#include <string.h>

__attribute__((noipa)) void __parsec_roi_begin(void) {}
__attribute__((noipa)) void __parsec_roi_end(void) {}

#define CASE(name) if (!strcmp(arguments[1], name))
#define SNIPER(code) __asm__ volatile("xchg %%bx, %%bx" : : "a"(code))
#define ZSIM(code) __asm__ volatile("xchg %%rcx, %%rcx" : : "c"(code))
#define GEM5(code) __asm__ volatile(".byte 0x0F, 0x04, " #code ", 0")

int main(int count, char **arguments) {
    CASE("sniper") { SNIPER(4L); SNIPER(1L); SNIPER(2L); }
    CASE("zsim") { ZSIM(1028L); ZSIM(1025L); ZSIM(1026L); }
    CASE("gem5") { GEM5(0x43); GEM5(0x5A); GEM5(0x5B); }
    CASE("parsec") { __parsec_roi_begin(); __parsec_roi_end(); }
}
