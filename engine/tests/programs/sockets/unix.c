// build: cc -O2 -w -pthread
#include "show.h"
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

static char data[1 << 20];

static int events(int file) {
    struct pollfd entry = {file, POLLIN | POLLOUT | POLLRDHUP};
    return poll(&entry, 1, 0), entry.revents;
}

static void *send_in_pieces(void *file) {
    long sent = 0;
    for (int i = 0; i < 1024; i++) sent += write((long)file, (char[1024]){i}, 1024);
    return (void *)sent;
}

static void *answer_one(void *listener) {
    int client = accept((long)listener, 0, 0);
    return (void *)(write(client, "hello", 5) + close(client));
}

int main(void) {
    int pair[2], count;
    struct stat status;
    signal(SIGPIPE, SIG_IGN);
    SHOW(socketpair(AF_UNIX, SOCK_STREAM, 0, BAD)), SHOW(socketpair(AF_INET, SOCK_STREAM, 0, pair)), SHOW(send(0, data, 1, 0));

    puts("streams");
    SHOW(socketpair(AF_UNIX, SOCK_STREAM, 0, pair)), SHOW(events(pair[0])), SHOW(recv(pair[0], data, 1, MSG_DONTWAIT));
    SHOW(fstat(pair[0], &status) + S_ISSOCK(status.st_mode)), SHOW(lseek(pair[0], 0, SEEK_SET));
    SHOW(write(pair[1], "abc", 3)), SHOW(send(pair[1], "de", 2, 0)), SHOW(ioctl(pair[0], FIONREAD, &count) + count);
    SHOW(recv(pair[0], data, 2, MSG_PEEK)), SHOW(read(pair[0], data, 9)), puts(data);
    pthread_t sender = spawn(send_in_pieces, pair[1]);
    SHOW(recv(pair[0], data, sizeof data, MSG_WAITALL)), SHOW(join(sender)), SHOW(data[77 * 1024]);
    while (send(pair[1], data, 4096, MSG_DONTWAIT) > 0) continue;
    SHOW(errno == EAGAIN), SHOW(events(pair[1]));
    while (recv(pair[0], data, sizeof data, MSG_DONTWAIT) > 0) continue;
    SHOW(setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 2000}, sizeof(struct timeval))), SHOW(read(pair[0], data, 1));
    SHOW(shutdown(pair[1], SHUT_WR)), SHOW(events(pair[0])), SHOW(read(pair[0], data, 1)), SHOW(write(pair[1], data, 1));
    SHOW(write(pair[0], data, 1)), SHOW(close(pair[1])), SHOW(events(pair[0])), SHOW(read(pair[0], data, 1)), SHOW(read(pair[0], data, 1));
    SHOW(write(pair[0], data, 1));

    int kinds[] = {SOCK_DGRAM, SOCK_SEQPACKET};
    for (int i = 0; i < 2; i++) {
        puts("messages");
        char head[2], tail[3] = {0};
        struct msghdr message = {.msg_iov = (struct iovec[]){{head, 2}, {tail, 2}}, .msg_iovlen = 2};
        SHOW(socketpair(AF_UNIX, kinds[i] | SOCK_NONBLOCK, 0, pair));
        SHOW(write(pair[0], "first", 5)), SHOW(send(pair[0], "", 0, 0)), SHOW(write(pair[0], "third", 5)), SHOW(write(pair[0], data, sizeof data));
        SHOW(recvmsg(pair[1], &message, 0)), SHOW(message.msg_flags), puts(tail);
        SHOW(read(pair[1], data, 9)), SHOW(recv(pair[1], data, 1, MSG_TRUNC)), SHOW(read(pair[1], data, 9));
        SHOW(sendmsg(pair[1], &message, 0)), SHOW(read(pair[0], data, 9)), SHOW(close(pair[1])), SHOW(write(pair[0], data, 1));
    }

    puts("names");
    struct sockaddr_un name = {AF_UNIX, "meeting"}, moved = {AF_UNIX, "folder/moved"}, found;
    socklen_t size = sizeof found;
    int listener = socket(AF_UNIX, SOCK_STREAM, 0), client = socket(AF_UNIX, SOCK_STREAM, 0);
    SHOW(events(client)), SHOW(read(client, data, 1)), SHOW(write(client, data, 1)), SHOW(getpeername(client, &found, &size));
    SHOW(connect(client, &name, sizeof name)), SHOW(listen(listener, 1)), SHOW(bind(listener, &name, sizeof name)), SHOW(bind(client, &name, sizeof name));
    SHOW(stat("meeting", &status) + S_ISSOCK(status.st_mode)), SHOW(open("meeting", O_RDONLY)), SHOW(connect(client, &name, sizeof name));
    SHOW(accept(listener, 0, 0)), SHOW(listen(listener, 1)), SHOW(rename("meeting", "folder/moved"));
    SHOW(connect(socket(AF_UNIX, SOCK_DGRAM, 0), &moved, sizeof moved));
    pthread_t server = spawn(answer_one, listener);
    usleep(1000), SHOW(connect(client, &moved, sizeof moved)), SHOW(connect(client, &moved, sizeof moved)), SHOW(read(client, data, 9)), SHOW(join(server));
    SHOW(getpeername(client, &found, &size)), SHOW(size), puts(found.sun_path);
    SHOW(close(listener)), SHOW(connect(socket(AF_UNIX, SOCK_STREAM, 0), &moved, sizeof moved)), SHOW(unlink("folder/moved"));

    // A name of no length asks for an unused abstract one.
    int inbox = socket(AF_UNIX, SOCK_DGRAM, 0);
    size = sizeof found;
    SHOW(bind(inbox, &name, sizeof(sa_family_t))), SHOW(getsockname(inbox, &found, &size)), SHOW(size);
    SHOW(sendto(socket(AF_UNIX, SOCK_DGRAM, 0), "ping", 4, 0, &found, size)), SHOW(recvfrom(inbox, data, 9, 0, &found, &size)), SHOW(size);
}
