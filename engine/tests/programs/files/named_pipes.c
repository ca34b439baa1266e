// build: cc -O2 -w -pthread
#include "show.h"
#include <poll.h>

static void *write_greeting(void *delay) {
    usleep((long)delay);
    int file = open("pipe", O_WRONLY);
    return (void *)(write(file, "greeting", 8) + close(file));
}

int main(void) {
    char text[16] = {0};
    struct stat status;
    SHOW(mkfifo("pipe", 0640)), SHOW(mkfifo("pipe", 0640)), SHOW(stat("pipe", &status) + status.st_mode);
    SHOW(open("pipe", O_WRONLY | O_NONBLOCK));
    int reader = open("pipe", O_RDONLY | O_NONBLOCK);
    SHOW(poll(&(struct pollfd){reader, POLLIN}, 1, 0)), SHOW(read(reader, text, 1));
    SHOW(write_greeting(0)), SHOW(read(reader, text, 3)), SHOW(close(reader));
    // Each end in turn is the one that has to wait.
    for (long delay = 0; delay <= 4000; delay += 4000) {
        pthread_t writer = spawn(write_greeting, delay);
        usleep(2000), reader = open("pipe", O_RDONLY);
        SHOW(read(reader, text, 15)), SHOW(read(reader, text, 15)), SHOW(join(writer)), SHOW(close(reader)), puts(text);
    }
    int both = open("pipe", O_RDWR);
    SHOW(unlink("pipe")), SHOW(write(both, "ab", 2)), SHOW(read(both, text, 9));
    SHOW(mknod("plain", 0600, 0)), SHOW(stat("plain", &status) + status.st_mode);
}
