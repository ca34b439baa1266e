// build: cc -O2 -pthread
// build: cc -O2 -pthread -fPIC -mtls-dialect=gnu2
// build: musl-gcc -O2 -static
#include "show.h"

__thread volatile long table[8] = {1, 2, 3};
static pthread_key_t key;
static atomic_long destroyed;
static void destroy(void *value) { destroyed += (long)value; }

static void *fill(void *number) {
    pthread_setspecific(key, number);
    for (int i = 0; i < 20000; i++) table[i % 8] += (long)number;
    return (void *)table[2];
}

int main(void) {
    pthread_key_create(&key, destroy);
    SHOW(team(6, fill));
    SHOW(table[2] * 100 + destroyed);
}
