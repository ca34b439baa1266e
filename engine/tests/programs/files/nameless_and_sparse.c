// build: cc -O2 -w
#include "show.h"
#include <sys/sendfile.h>

static char *entry(int file) {
    static char path[32];
    return sprintf(path, "/proc/self/fd/%d", file), path;
}

static int byte_at(int file, long offset) {
    char byte;
    return pread(file, &byte, 1, offset) == 1 ? byte : -1;
}

int main(void) {
    struct stat status;
    puts("a file that gets its name last");
    int draft = open("folder", O_TMPFILE | O_RDWR, 0640);
    SHOW(sendfile(draft, 0, 0, 3 * PAGE)), SHOW(lseek(0, 0, SEEK_CUR)), SHOW(lseek(draft, 0, SEEK_CUR));
    off_t offset = 5;
    SHOW(sendfile(draft, 0, &offset, 1 << 30)), SHOW(offset), SHOW(lseek(0, 0, SEEK_CUR)), SHOW(sendfile(0, draft, 0, 1));
    int again = open(entry(draft), O_RDONLY);
    SHOW(lseek(again, 0, SEEK_CUR)), SHOW(write(again, "x", 1)), SHOW(fchmod(draft, 0604));
    SHOW(linkat(AT_FDCWD, entry(draft), AT_FDCWD, "final", AT_SYMLINK_FOLLOW)), SHOW(stat("final", &status) + status.st_mode);
    int gone = open("gone", O_CREAT | O_RDWR, 0600);
    SHOW(unlink("gone")), SHOW(linkat(AT_FDCWD, entry(gone), AT_FDCWD, "back", AT_SYMLINK_FOLLOW));
    SHOW(stat("/dev/null", &status) + status.st_rdev);

    puts("holes");
    int memory = memfd_create("sealed", MFD_ALLOW_SEALING);
    SHOW(sendfile(memory, again, 0, 3 * PAGE)), SHOW(fallocate(memory, FALLOC_FL_PUNCH_HOLE, 0, 9));
    SHOW(fallocate(memory, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 2, 3)), SHOW(byte_at(memory, 1)), SHOW(byte_at(memory, 2));
    char *shared = mmap(0, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    SHOW(madvise(shared + PAGE, PAGE, MADV_REMOVE)), SHOW(shared[0]), SHOW(byte_at(memory, PAGE)), SHOW(byte_at(memory, 2 * PAGE));
    SHOW(madvise(pages(1, PROT_READ | PROT_WRITE), PAGE, MADV_REMOVE));
    SHOW(mprotect(mmap(0, PAGE, PROT_READ, MAP_SHARED, again, 0), PAGE, PROT_WRITE));
    SHOW(mprotect(mmap(0, PAGE, PROT_READ, MAP_PRIVATE, again, 0), PAGE, PROT_WRITE));

    puts("seals");
    SHOW(fcntl(memfd_create("plain", 0), F_ADD_SEALS, F_SEAL_GROW)), SHOW(fcntl(memory, F_ADD_SEALS, F_SEAL_WRITE));
    SHOW(fcntl(memory, F_ADD_SEALS, F_SEAL_GROW)), SHOW(write(memory, "x", 1)), SHOW(ftruncate(memory, 2 * PAGE)), SHOW(pwrite(memory, "x", 1, 0));
    SHOW(munmap(shared, 2 * PAGE)), SHOW(fcntl(memory, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_SEAL));
    SHOW(fcntl(memory, F_GET_SEALS)), SHOW(pwrite(memory, "x", 1, 0)), SHOW(ftruncate(memory, 0));
    TRY(mmap(0, PAGE, PROT_WRITE, MAP_SHARED, memory, 0)), SHOW(fcntl(memory, F_ADD_SEALS, F_SEAL_GROW));
}
