// build: cc -O2 -w
#include "show.h"

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

int main(void) {
    unsigned char resident[4];
    int reader = open("input.txt", O_RDONLY), writer = open("input.txt", O_WRONLY);
    TRY(mmap(0, 0, PROT_READ, ANONYMOUS, -1, 0)), TRY(mmap(0, -1, PROT_READ, ANONYMOUS, -1, 0));
    TRY(mmap(0, 1, PROT_READ, MAP_ANONYMOUS, -1, 0)), TRY(mmap(BAD, 1, PROT_READ, ANONYMOUS | MAP_FIXED, -1, 0));
    TRY(mmap(0, 1, PROT_READ, MAP_PRIVATE, 99, 0)), TRY(mmap(0, 1, PROT_READ, MAP_PRIVATE, reader, 1));
    TRY(mmap(0, 1, PROT_WRITE, MAP_SHARED, reader, 0)), TRY(mmap(0, 1, PROT_READ, MAP_PRIVATE, writer, 0));
    TRY(mmap(0, 1, PROT_READ, MAP_PRIVATE, open(".", O_RDONLY), 0)), TRY(mmap(0, 1, PROT_READ, MAP_PRIVATE, open(".", O_PATH), 0));
    SHOW((long)mmap(0, 1, PROT_READ, ANONYMOUS | MAP_32BIT, -1, 0) >> 31);
    SHOW(*(char *)mmap(0, 1, PROT_READ, MAP_PRIVATE, open("/dev/zero", O_RDONLY), 0));
    // Too large for any hole, so each lies below the one before.
    char *first = pages(1000, PROT_READ), *second = pages(1000, PROT_READ);
    SHOW(second < first);
    char *area = pages(6, PROT_READ | PROT_WRITE);
    memset(area, 7, 6 * PAGE);
    TRY(mmap(area, 1, PROT_READ, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0));
    SHOW(munmap(area + 1, 1)), SHOW(munmap(area, 0)), SHOW(munmap(area, -PAGE)), SHOW(munmap(area + 3 * PAGE, 1));
    SHOW(mprotect(area + 1, 1, PROT_READ)), SHOW(mprotect(area + 3 * PAGE, 1, PROT_READ)), SHOW(mprotect(area, 1, 64));
    SHOW(madvise(area, 1, 999)), SHOW(madvise(area + 3 * PAGE, 1, MADV_NORMAL)), SHOW(madvise(area, 1, MADV_DONTNEED));
    SHOW(area[0] * 10 + area[PAGE]), SHOW(mincore(area + PAGE, 1, resident) + (resident[0] & 1));
    SHOW(mincore(area, 4 * PAGE, resident)), SHOW(mincore(area, 1, BAD)), SHOW(mlock(area + 1, 9)), SHOW(munlock(area, 9));
    SHOW(msync(area, 4 * PAGE, MS_SYNC)), SHOW(msync(area, 1, MS_SYNC | MS_ASYNC)), SHOW(msync(area + 1, 1, MS_SYNC));
    TRY(mremap(area + 3 * PAGE, PAGE, 2 * PAGE, 0)), TRY(mremap(area, PAGE, 0, 0)), TRY(mremap(area, PAGE, 2 * PAGE, 0));
    TRY(mremap(area, PAGE, PAGE, MREMAP_FIXED, area + PAGE)), SHOW(mremap(area, 3 * PAGE, 4 * PAGE, 0) == area);
    area = mremap(area, 4 * PAGE, 400 * PAGE, MREMAP_MAYMOVE);
    SHOW(area[2 * PAGE] * 10 + area[399 * PAGE]);
    // Hidden pages keep their contents, across a snapshot too.
    mprotect(area, 400 * PAGE, PROT_NONE);
    for (int i = 0; i < 100; i++) getppid();
    SHOW(mprotect(area, 400 * PAGE, PROT_READ)), SHOW(area[PAGE]);
    char *end = sbrk(0);
    SHOW(sbrk(3 * PAGE) == end), end[2 * PAGE] = 1, TRY(brk(end)), TRY(sbrk(3 * PAGE)), SHOW(end[2 * PAGE]), TRY(brk((void *)-1));
}
