// build: cc -O2 -w -mno-red-zone
#include "show.h"
#include <mntent.h>
#include <sys/auxv.h>
#include <sys/personality.h>

// Flips bits of the flags register, and returns those that stayed flipped.
static long flip_flags(long bits) {
    long before = __builtin_ia32_readeflags_u64();
    __builtin_ia32_writeeflags_u64(before ^ bits);
    long after = __builtin_ia32_readeflags_u64();
    __builtin_ia32_writeeflags_u64(before);
    return (before ^ after) & 3 << 18 | (before ^ after) & 1 << 21;
}

static int has_line(const char *path, const char *start) {
    char line[4096];
    for (FILE *file = fopen(path, "r"); file && fgets(line, sizeof line, file);)
        if (!strncmp(line, start, strlen(start))) return 1;
    return 0;
}

int main(void) {
    SHOW(flip_flags(1 << 18)), SHOW(flip_flags(1 << 21)), SHOW(flip_flags(0));
    int original = personality(0xFFFFFFFF);
    SHOW(personality(original) == original), SHOW(personality(0xFFFFFFFF) == original);
    unsigned long pair[2], agreeing = 0;
    for (int file = open("/proc/self/auxv", O_RDONLY); read(file, pair, sizeof pair) > 0;)
        agreeing += (pair[0] == AT_ENTRY || pair[0] == AT_RANDOM || pair[0] == AT_PAGESZ) && getauxval(pair[0]) == pair[1];
    SHOW(agreeing);
    int has_proc = 0;
    FILE *mounts = setmntent("/proc/mounts", "r");
    for (struct mntent *mount; (mount = getmntent(mounts));) has_proc |= !strcmp(mount->mnt_dir, "/proc");
    SHOW(has_proc), SHOW(has_line("/proc/version", "Linux version ")), SHOW(has_line("/proc/self/smaps", "Rss:"));
}
