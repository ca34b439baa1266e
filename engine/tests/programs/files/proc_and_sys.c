// build: cc -O2 -pthread
#include "show.h"
#include <glob.h>

static int lines(const char *path, const char *containing) {
    char line[8192];
    int count = 0;
    for (FILE *file = fopen(path, "r"); fgets(line, sizeof line, file);) count += strstr(line, containing) != 0;
    return count;
}

static int matches(const char *pattern) {
    glob_t found;
    return glob(pattern, 0, 0, &found) ? 0 : found.gl_pathc;
}

int main(int count, char **arguments) {
    char path[64];
    pthread_attr_t attributes;
    void *stack;
    size_t size;
    SHOW(lines("/proc/cpuinfo", "processor\t") == sysconf(_SC_NPROCESSORS_ONLN));
    SHOW(matches("/sys/devices/system/cpu/cpu[0-9]*") >= sysconf(_SC_NPROCESSORS_ONLN));
    SHOW(lines("/sys/devices/system/cpu/cpu0/cache/index0/coherency_line_size", "64"));
    SHOW(sysconf(_SC_LEVEL1_DCACHE_LINESIZE));
    SHOW(lines("/proc/meminfo", "MemTotal:") + lines("/proc/self/status", "Threads:\t1"));
    SHOW(lines("/proc/self/maps", "[stack]") + matches("/proc/self/task/*"));
    SHOW(lines("/proc/self/cmdline", arguments[0]));
    SHOW(strcmp(realpath("/proc/self/exe", 0), arguments[0]));
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstack(&attributes, &stack, &size);
    SHOW((size_t)(path - (char *)stack) < size);

    // An open file's entry leads to the file, and opening it gives a position of its own.
    int file = open("folder/old.txt", O_RDONLY);
    sprintf(path, "/proc/self/fd/%d", file);
    SHOW(strcmp(realpath(path, 0) ?: "", realpath("folder/old.txt", 0)));
    SHOW(lines(path, "old") + lseek(file, 0, SEEK_CUR));
    SHOW(lines("/dev/stdin", "line"));
}
