// What the C test programs have in common: the usual headers, and a way to print a call's result.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096L
// An address that is never mapped. It is a variable, so that the compiler does not object.
static void *volatile BAD __attribute__((unused)) = (void *)8;

static inline void show(const char *text, long value, int with_value) {
    if (value == -1) printf("%s: %s\n", text, strerror(errno));
    else printf("%s = %ld\n", text, with_value ? value : 0);
}

// Prints an expression's value, or errno if that is -1.
#define SHOW(...) (errno = 0, show(#__VA_ARGS__, (long)(__VA_ARGS__), 1))
// Like SHOW, for a value such as an address that differs between runs.
#define TRY(...) (errno = 0, show(#__VA_ARGS__, (long)(__VA_ARGS__), 0))

static inline pthread_t spawn(void *(*body)(void *), long argument) {
    pthread_t thread;
    if (pthread_create(&thread, 0, body, (void *)argument)) abort();
    return thread;
}

static inline long join(pthread_t thread) {
    void *result;
    if (pthread_join(thread, &result)) abort();
    return (long)result;
}

// Runs `count` threads, each given its number, and adds up their results.
static inline long team(int count, void *(*body)(void *)) {
    pthread_t threads[count];
    long sum = 0;
    for (int i = 0; i < count; i++) threads[i] = spawn(body, i);
    for (int i = 0; i < count; i++) sum += join(threads[i]);
    return sum;
}

static inline void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags) {
    sigaction(signal, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags}, 0);
}

static inline void mask(int how, int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    pthread_sigmask(how, &set, 0);
}

static inline char *pages(long count, int protection) {
    return mmap(0, count * PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static inline long microseconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

// The deadline that lies `delay` microseconds ahead.
static inline struct timespec *after(clockid_t clock, long delay) {
    static __thread struct timespec deadline;
    long then = microseconds(clock) + delay;
    deadline = (struct timespec){then / 1000000, then % 1000000 * 1000};
    return &deadline;
}
