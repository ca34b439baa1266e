// build: cc -O1 -w
// Changes some pages of its mapping of the file `large`, then moves the mapping and unlinks the file.
#include "show.h"

#define MIB (1L << 20)

static long sum_of_marks(const char *map) {
    long sum = 0;
    for (int mib = 0; mib < 200; mib += 10) sum = 3 * sum + map[mib * MIB], sched_yield();
    return sum;
}

int main(void) {
    int file = open("large", O_RDONLY);
    char *map = mmap(0, 200 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
    close(file), SHOW(sum_of_marks(map));
    map[20 * MIB] = 0, map[50 * MIB] = 77, SHOW(sum_of_marks(map));
    map = mremap(map, 200 * MIB, 200 * MIB, MREMAP_MAYMOVE | MREMAP_FIXED, pages(200 * MIB / PAGE, PROT_NONE));
    unlink("large"), SHOW(sum_of_marks(map));
}
