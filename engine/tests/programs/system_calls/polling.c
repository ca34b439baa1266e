// build: cc -O2 -w
#include "show.h"
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>

static int events(int file) {
    struct pollfd entry = {file, POLLIN | POLLOUT};
    poll(&entry, 1, 0);
    return entry.revents;
}

int main(void) {
    static char data[1 << 17];
    int ends[2], count;
    fd_set set = {0};
    eventfd_t value;
    SHOW(syscall(SYS_pipe2, BAD, 0)), SHOW(pipe2(ends, 1)), SHOW(pipe2(ends, O_NONBLOCK));
    SHOW(read(ends[0], data, 1)), SHOW(read(ends[1], data, 1)), SHOW(lseek(ends[0], 0, SEEK_SET)), SHOW(pread(ends[0], data, 1, 0));
    SHOW(fsync(ends[1])), SHOW(events(ends[0])), SHOW(events(ends[1])), SHOW(events(99)), SHOW(events(-1)), SHOW(events(0));
    FD_SET(ends[0], &set), SHOW(select(ends[0] + 1, &set, 0, 0, &(struct timeval){0, 100})), SHOW(FD_ISSET(ends[0], &set));
    SHOW(write(ends[1], data, 5)), SHOW(read(ends[0], BAD, 5)), SHOW(ioctl(ends[0], FIONREAD, &count) + count);
    FD_SET(ends[0], &set), SHOW(pselect(ends[0] + 1, &set, 0, 0, 0, 0)), SHOW(read(ends[0], data, 9));
    FD_SET(30, &set), SHOW(select(31, &set, 0, 0, 0)), SHOW(select(-1, 0, 0, 0, 0)), SHOW(poll(BAD, 1, 0));
    SHOW(ppoll(0, 0, &(struct timespec){0, -1}, 0)), SHOW(ppoll(0, 0, &(struct timespec){0, 1000}, 0));
    SHOW(write(ends[1], data, sizeof data) == fcntl(ends[1], F_GETPIPE_SZ)), SHOW(write(ends[1], data, 1)), SHOW(events(ends[1]));
    signal(SIGPIPE, SIG_IGN);
    SHOW(close(ends[0])), SHOW(events(ends[1])), SHOW(write(ends[1], data, 1)), SHOW(write(ends[1], data, 0));
    SHOW(pipe(ends) + close(ends[1])), SHOW(events(ends[0])), SHOW(read(ends[0], data, 1));
    int counter = eventfd(2, EFD_NONBLOCK), semaphore = eventfd(2, EFD_SEMAPHORE);
    TRY(eventfd(0, 2)), SHOW(eventfd_write(counter, 3)), SHOW(read(counter, data, 7)), SHOW(events(counter));
    SHOW(eventfd_read(counter, &value) + value), SHOW(eventfd_read(counter, &value)), SHOW(eventfd_write(counter, -1));
    SHOW(eventfd_write(counter, -2)), SHOW(eventfd_write(counter, 1)), SHOW(eventfd_read(semaphore, &value) + value);
}
