// build: cc -O2 -pthread
// build: musl-gcc -O2 -static
#include "show.h"

static atomic_int named;

static void *report(void *unused) {
    char name[16];
    while (!named) usleep(100);
    pthread_getname_np(pthread_self(), name, sizeof name);
    puts(name);
    return 0;
}

int main(void) {
    char name[16] = "";
    pthread_t worker = spawn(report, 0);
    SHOW(pthread_setname_np(worker, "worker"));
    SHOW(pthread_setname_np(pthread_self(), "leader"));
    SHOW(pthread_getname_np(worker, name, sizeof name));
    puts(name);
    named = 1;
    join(worker);
}
