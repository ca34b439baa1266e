// build: cc -O2 -w
#include "show.h"
#include <sys/statfs.h>

static void describe(const char *path) {
    struct stat old;
    struct statx new;
    lstat(path, &old);
    statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, &new);
    printf("%s: mode %o, statx agrees: %d", path, old.st_mode, new.stx_mode == old.st_mode && new.stx_ino == old.st_ino);
    printf(S_ISDIR(old.st_mode) ? "\n" : ", %ld bytes, %ld links\n", old.st_size, old.st_nlink);
}

int main(void) {
    char text[300] = "", long_name[300] = "";
    struct stat status;
    struct statx extended;
    struct statfs system;
    int folder = open("folder", O_RDONLY), file = open("input.txt", O_RDONLY);
    memset(long_name, 'x', 299);
    SHOW(symlink("loop", "loop")), SHOW(symlink("nowhere", "dangling")), SHOW(symlink("folder", "way"));
    SHOW(symlink("x", "loop")), SHOW(symlink("", "y")), SHOW(symlink("x", "missing/y")), SHOW(symlink("x", "y/"));
    TRY(open("", O_RDONLY)), TRY(open(BAD, O_RDONLY)), TRY(open(long_name, O_RDONLY)), TRY(open("loop", O_RDONLY));
    TRY(open("input.txt/", O_RDONLY)), TRY(open("input.txt/..", O_RDONLY)), TRY(open("missing/../input.txt", O_RDONLY));
    TRY(open("folder", O_WRONLY)), TRY(open("folder", O_RDONLY | O_TRUNC)), TRY(open("input.txt", O_DIRECTORY));
    TRY(open("way", O_NOFOLLOW)), TRY(open("way/", O_NOFOLLOW)), TRY(open("new/", O_CREAT | O_WRONLY, 0600));
    TRY(open("dangling", O_CREAT | O_EXCL, 0600)), TRY(open("dangling", O_CREAT, 0600)), describe("nowhere");
    TRY(open("absent", O_PATH | O_CREAT, 0600)), TRY(open(".", O_TMPFILE, 0600));
    TRY(openat(folder, "old.txt", O_RDONLY)), TRY(openat(file, "x", O_RDONLY)), TRY(openat(99, "x", O_RDONLY));
    SHOW(stat("input.txt", BAD)), SHOW(fstat(99, &status)), SHOW(fstatat(folder, "", &status, 0));
    SHOW(fstatat(folder, "", &status, AT_EMPTY_PATH)), SHOW(fstatat(folder, ".", &status, 1));
    SHOW(statx(folder, ".", 1, 0, &extended)), SHOW(statfs("missing", &system)), SHOW(fstatfs(file, &system));
    SHOW(access("input.txt", R_OK | W_OK)), SHOW(access("input.txt", X_OK)), SHOW(access("input.txt", 8));
    SHOW(syscall(SYS_faccessat2, folder, ".", 0, 1));
    SHOW(readlink("way", text, 3)), SHOW(readlink("folder", text, 9)), SHOW(readlink("way", text, 0));
    SHOW(mkdir("folder", 0700)), SHOW(mkdir("a/b", 0700)), SHOW(mkdir("dangling", 0700)), SHOW(mkdir("made/", 0777));
    SHOW(rmdir("folder")), SHOW(rmdir("input.txt")), SHOW(rmdir("made/.")), SHOW(rmdir("way"));
    SHOW(symlink("made", "to_made")), SHOW(rmdir("to_made/")), SHOW(unlink("to_made/")), SHOW(rename("to_made/", "z"));
    SHOW(unlink("folder")), SHOW(unlink("missing")), SHOW(unlinkat(folder, "old.txt", 1));
    SHOW(link("input.txt", "second")), SHOW(link("input.txt", "second")), SHOW(link("folder", "third"));
    SHOW(link("missing", "third")), SHOW(linkat(folder, "old.txt", folder, "x", 1)), describe("input.txt");
    SHOW(rename("second", "input.txt")), SHOW(rename("second", "made")), SHOW(rename("made", "second"));
    SHOW(rename("made", "folder")), SHOW(rename("folder", "folder/in")), SHOW(rename("missing", "x"));
    SHOW(rename("second", "fresh/")), SHOW(rename("made/.", "x")), SHOW(renameat2(AT_FDCWD, "second", AT_FDCWD, "way", RENAME_NOREPLACE));
    SHOW(truncate("second", 5)), SHOW(truncate("folder", 0)), SHOW(truncate("second", -1)), describe("input.txt");
    SHOW(chmod("second", 0640)), SHOW(fchmod(folder, 0750)), SHOW(chmod("missing", 0)), describe("input.txt");
    SHOW(chown("second", getuid(), getgid())), SHOW(lchown("loop", -1, -1)), SHOW(fchown(99, -1, -1));
    SHOW(futimens(file, (struct timespec[]){{5, 0}, {7, 9}})), SHOW(stat("second", &status) + status.st_mtim.tv_sec);
    SHOW(futimens(file, (struct timespec[]){{5, -1}, {7, 9}})), SHOW(utimensat(folder, "missing", 0, 0));
    int writer = open("second", O_WRONLY);
    SHOW(futimens(writer, (struct timespec[]){{5, 0}, {7, 9}}) + write(writer, "x", 1));
    SHOW(fstat(writer, &status) + (status.st_mtim.tv_sec > 7));
    umask(0), SHOW(mkdir("open", 0777)), TRY(creat("open/all", 0666)), describe("open"), describe("open/all");
    SHOW(umask(077)), TRY(creat("closed", 0666)), describe("closed"), describe("way");
    SHOW(syscall(SYS_getdents64, file, text, 300)), SHOW(syscall(SYS_getdents64, folder, text, 8));
    SHOW(chdir("input.txt")), SHOW(fchdir(file)), SHOW(fchdir(folder)), SHOW(syscall(SYS_getcwd, text, 2));
}
