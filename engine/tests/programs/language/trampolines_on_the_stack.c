// build: gcc -O1 -Wl,-z,execstack
#include "show.h"

int main(void) {
    int values[] = {2, 3, 1};
    for (int sign = -1; sign <= 1; sign += 2) {
        int order(const void *a, const void *b) { return sign * (*(const int *)a - *(const int *)b); }
        qsort(values, 3, sizeof *values, order);
        printf("%d %d %d\n", values[0], values[1], values[2]);
    }
}
