// build: cc -O2 -w -pthread
#include "show.h"
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

static int control(int set, int operation, int file, unsigned events) {
    return epoll_ctl(set, operation, file, &(struct epoll_event){events, {.u64 = 100 + file}});
}

// Prints what is ready, in the order in which it comes.
static int ready(int set, int room, int timeout) {
    struct epoll_event events[8];
    int count = epoll_wait(set, events, room, timeout);
    for (int i = 0; i < count; i++) printf("  %lu has %#x\n", events[i].data.u64, events[i].events);
    return count;
}

static void *write_later(void *file) { return usleep(2000), (void *)write((long)file, "x", 1); }
static void ignore(int signal, siginfo_t *info, void *context) {}

int main(void) {
    int set = epoll_create1(EPOLL_CLOEXEC), level[2], edge[2], once[2];
    char byte[8];
    pipe(level), pipe(edge), pipe(once);
    SHOW(epoll_create(0)), SHOW(epoll_create1(1)), SHOW(fcntl(set, F_GETFD)), SHOW(read(set, byte, 8));
    SHOW(control(set, EPOLL_CTL_ADD, 0, EPOLLIN)), SHOW(control(set, EPOLL_CTL_ADD, set, EPOLLIN)), SHOW(control(set, EPOLL_CTL_ADD, 99, EPOLLIN));
    SHOW(control(level[0], EPOLL_CTL_ADD, edge[0], EPOLLIN)), SHOW(control(set, EPOLL_CTL_MOD, edge[0], EPOLLIN)), SHOW(control(set, 9, edge[0], 0));
    SHOW(control(set, EPOLL_CTL_ADD, level[0], EPOLLIN)), SHOW(control(set, EPOLL_CTL_ADD, level[0], EPOLLIN));
    SHOW(control(set, EPOLL_CTL_ADD, edge[0], EPOLLIN | EPOLLET)), SHOW(control(set, EPOLL_CTL_ADD, once[0], EPOLLIN | EPOLLONESHOT));
    SHOW(ready(set, 0, 0)), SHOW(ready(level[0], 1, 0)), SHOW(ready(set, 8, 0)), SHOW(ready(set, 8, 1));

    puts("each kind of trigger");
    write(once[1], "a", 1), write(edge[1], "a", 1), write(level[1], "a", 1);
    SHOW(epoll_wait(set, BAD, 1, 0)), SHOW(ready(set, 8, 0)), SHOW(ready(set, 8, 0));
    write(once[1], "b", 1), write(edge[1], "b", 1);
    SHOW(ready(set, 8, 0)), SHOW(read(edge[0], byte, 1)), SHOW(ready(set, 8, 0));
    SHOW(control(set, EPOLL_CTL_MOD, once[0], EPOLLIN)), SHOW(ready(set, 1, 0)), SHOW(ready(set, 1, 0)), SHOW(ready(set, 1, 0));

    puts("closing");
    int copy = dup(once[0]);
    SHOW(close(once[0])), SHOW(ready(set, 8, 0)), SHOW(close(copy)), SHOW(ready(set, 8, 0));
    SHOW(close(edge[1])), SHOW(ready(set, 8, 0)), SHOW(read(level[0], byte, 8)), SHOW(ready(set, 8, 0));
    SHOW(control(set, EPOLL_CTL_DEL, edge[0], 0)), SHOW(control(set, EPOLL_CTL_DEL, edge[0], 0));

    puts("nesting and waiting");
    int outer = epoll_create(1);
    SHOW(control(outer, EPOLL_CTL_ADD, set, EPOLLIN)), SHOW(control(set, EPOLL_CTL_ADD, outer, EPOLLIN));
    pthread_t writer = spawn(write_later, level[1]);
    SHOW(ready(outer, 8, -1)), SHOW(join(writer)), SHOW(poll(&(struct pollfd){set, POLLIN}, 1, 0)), SHOW(read(level[0], byte, 8));
    SHOW(ready(outer, 8, 0));

    sigset_t none = {0};
    handle(SIGUSR1, ignore, SA_RESTART), mask(SIG_BLOCK, SIGUSR1), raise(SIGUSR1);
    SHOW(epoll_pwait(set, &(struct epoll_event){0}, 1, -1, &none));
    int counter = eventfd(0, 0);
    SHOW(control(set, EPOLL_CTL_ADD, counter, EPOLLIN | EPOLLOUT | EPOLLET)), SHOW(ready(set, 8, 0)), SHOW(ready(set, 8, 0));
    SHOW(eventfd_write(counter, 1)), SHOW(ready(set, 8, 0));
}
