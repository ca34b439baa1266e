// build: cc -O2 -D_FORTIFY_SOURCE=2
#include "show.h"

static jmp_buf back;
static int leave(const void *a, const void *b) { longjmp(back, *(const int *)a + *(const int *)b); }

int main(void) {
    int values[] = {3, 4};
    switch (setjmp(back)) {
    case 0: qsort(values, 2, sizeof *values, leave); return 1;
    case 7: puts("left qsort");
    }
}
