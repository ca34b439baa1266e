// build: cc -O2 -w
// Writes more files than dunlin keeps descriptors for, half of them through mappings, and reads them back.
#include "show.h"

enum { FILES = 2500 };

static int open_numbered(int number, int flags) {
    char name[32];
    return sprintf(name, "folder/%d", number), open(name, flags, 0644);
}

int main(void) {
    long sum = 0;
    for (int i = 0; i < FILES; i++) {
        int file = open_numbered(i, O_CREAT | O_RDWR);
        pwrite(file, &i, sizeof i, 2 * PAGE);
        if (i % 2) {
            int *shared = mmap(0, PAGE, PROT_WRITE, MAP_SHARED, file, 0);
            *shared = 3 * i, munmap(shared, PAGE);
        }
        close(file);
    }
    for (int i = 0; i < FILES; i++) {
        int file = open_numbered(i, O_RDONLY), first = -1, last = -1;
        pread(file, &first, sizeof first, 0), pread(file, &last, sizeof last, 2 * PAGE);
        sum += first + 7 * last + lseek(file, 0, SEEK_END), close(file);
    }
    SHOW(sum);
}
