// build: cc -O2 -pthread
#include "show.h"
#include <poll.h>

static int ends[2];

static void *produce(void *unused) {
    static unsigned char data[100000];
    for (int i = 0; i < sizeof data; i++) data[i] = i % 251;
    long written = 0;
    for (int i = 0; i < 3; i++) written += write(ends[1], data, sizeof data);
    close(ends[1]);
    return (void *)written;
}

int main(void) {
    unsigned char piece[7000];
    unsigned hash = 0;
    SHOW(pipe(ends));
    pthread_t producer = spawn(produce, 0);
    for (long size; poll(&(struct pollfd){ends[0], POLLIN}, 1, -1), (size = read(ends[0], piece, sizeof piece)) > 0;)
        for (int i = 0; i < size; i++) hash = hash * 31 + piece[i];
    printf("%ld %u\n", join(producer), hash);
}
