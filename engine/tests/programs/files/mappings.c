// build: cc -O2
#include "show.h"

// Gives a snapshot many chances to fall here.
static void linger(void) {
    for (int i = 0; i < 100; i++) getppid();
}

int main(void) {
    char text[8] = "";
    int file = open("input.txt", O_RDWR);
    char *shared = mmap(0, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    char *private = mmap(0, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, PAGE);
    memcpy(shared, "LINE", 4);
    memcpy(private, "mine", 4);
    linger();
    SHOW(msync(shared, PAGE, MS_SYNC) + pread(file, text, 7, 0) + pwrite(file, "#", 1, 5));
    printf("%s %.6s %.8s\n", text, shared, private);

    // Only a page in the middle of this one holds data.
    int sparse = memfd_create("sparse", 0);
    SHOW(ftruncate(sparse, 64 * PAGE) + pwrite(sparse, "far", 3, 40 * PAGE + 1));
    private = mmap(0, 60 * PAGE, PROT_READ, MAP_PRIVATE, sparse, PAGE);
    printf("%d %s\n", private[0], private + 39 * PAGE + 1);

    // A mapping outlives its descriptor, whose number another file takes.
    close(file);
    SHOW(open("folder/old.txt", O_RDWR) == file);
    shared = mremap(shared, PAGE, 3 * PAGE, MREMAP_MAYMOVE);
    linger();
    printf("%.8s\n", shared + 2 * PAGE);

    // Pages past the end of a file are mapped, but cannot be read.
    SHOW(truncate("input.txt", 10));
    linger();
    SHOW(write(file, shared + PAGE, 4));
    SHOW(pread(file, shared + PAGE, 4, 0));
    SHOW(access(shared + PAGE, F_OK));
    SHOW(access(strcpy(shared + PAGE - 7, "folder"), F_OK));
}
