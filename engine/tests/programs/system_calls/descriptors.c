// build: cc -O2 -w
#include "show.h"
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/uio.h>

int main(void) {
    char text[16];
    int count, file = open("input.txt", O_RDWR), reader = open("input.txt", O_RDONLY);
    int folder = open("folder", O_RDONLY), path = open("input.txt", O_PATH);
    struct iovec parts[] = {{text, 3}, {text + 3, 4}};
    SHOW(read(99, text, 1)), SHOW(read(file, BAD, 1)), SHOW(read(file, BAD, 0)), SHOW(read(folder, text, 1));
    SHOW(read(path, text, 1)), SHOW(write(reader, text, 1)), SHOW(write(file, BAD, 1));
    SHOW(pread(file, text, 1, -1)), SHOW(pread(file, text, 1, 1L << 40)), SHOW(pread(file, text, 8, INT64_MAX));
    SHOW(readv(file, parts, 2)), SHOW(readv(file, parts, 1025)), SHOW(readv(file, BAD, 1)), SHOW(writev(file, parts, 0));
    SHOW(pwritev(file, parts, 2, 20000)), SHOW(preadv(file, parts, 2, 20003)), SHOW(preadv2(file, parts, 2, -1, 0));
    SHOW(lseek(file, 0, SEEK_CUR)), SHOW(lseek(file, -1, SEEK_SET)), SHOW(lseek(file, -7, SEEK_END));
    SHOW(lseek(file, 0, 9)), SHOW(lseek(file, 1 << 20, SEEK_DATA)), SHOW(lseek(path, 0, SEEK_SET));
    SHOW(ioctl(file, FIONREAD, &count) + count), SHOW(isatty(file) - 1), SHOW(ioctl(path, FIONREAD, &count));
    SHOW(ftruncate(reader, 0)), SHOW(ftruncate(file, -1)), SHOW(ftruncate(path, 0)), SHOW(ftruncate(file, 100));
    SHOW(fallocate(file, 0, 0, 0)), SHOW(fallocate(reader, 0, 0, 1)), SHOW(posix_fallocate(file, 100, 50));
    SHOW(lseek(file, 0, SEEK_END)), SHOW(fsync(file)), SHOW(fdatasync(99)), SHOW(fsync(path)), SHOW(syncfs(file));
    SHOW(posix_fadvise(file, 0, 0, POSIX_FADV_SEQUENTIAL)), SHOW(posix_fadvise(file, 0, 0, 77));
    SHOW(flock(file, LOCK_EX)), SHOW(flock(file, 0)), SHOW(lockf(file, F_TLOCK, 0)), SHOW(lockf(file, F_TEST, 0));
    SHOW(fcntl(file, F_SETLK, BAD)), SHOW(fcntl(reader, F_SETLK, &(struct flock){.l_type = F_WRLCK}));
    SHOW(dup2(file, 50)), SHOW(dup2(50, 50)), SHOW(dup2(99, 99)), SHOW(dup2(file, -1)), SHOW(dup3(50, 50, 0));
    SHOW(dup3(file, 51, 1)), SHOW(fcntl(file, F_DUPFD_CLOEXEC, 50)), SHOW(fcntl(51, F_GETFD)), SHOW(fcntl(file, F_DUPFD, -1));
    SHOW(fcntl(50, F_SETFL, O_APPEND | O_RDONLY)), SHOW(fcntl(file, F_GETFL) & (O_ACCMODE | O_APPEND));
    SHOW(pwrite(file, "end", 3, 0)), SHOW(lseek(51, 0, SEEK_END)), SHOW(fcntl(file, 9999)), SHOW(fcntl(file, F_GETPIPE_SZ));
    SHOW(close_range(51, 50, 0)), SHOW(close_range(50, ~0U, 0)), SHOW(close(51)), SHOW(close(-1));
    SHOW(write(open("/dev/full", O_WRONLY), text, 1)), SHOW(read(open("/dev/zero", O_RDONLY), text, 9));
    SHOW(read(open("/dev/null", O_RDONLY), text, 9)), SHOW(read(open("/dev/urandom", O_RDONLY), text, 9));
    TRY(memfd_create("name", 1 << 20)), TRY(memfd_create(BAD, 0));
    SHOW(setrlimit(RLIMIT_NOFILE, &(struct rlimit){40, 40})), SHOW(dup2(file, 40)), SHOW(fcntl(file, F_DUPFD, 40));
    SHOW(fcntl(file, F_DUPFD, 39)), SHOW(fcntl(file, F_DUPFD, 39));
}
