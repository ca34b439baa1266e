// build: cc -O2
#include "show.h"
#include <dirent.h>
#include <ftw.h>

static void list(const char *path) {
    struct dirent **entries;
    int count = scandir(path, &entries, 0, alphasort);
    for (int i = 0; i < count; i++) printf("%s ", entries[i]->d_name);
    SHOW(count);
}

static int erase(const char *path, const struct stat *status, int kind, struct FTW *walk) { return remove(path); }

int main(void) {
    SHOW(mkdir("folder/inner", 0750) + symlink("folder/inner", "short") + chdir("short"));
    for (int i = 0; i < 40; i++) close(creat((char[]){'A' + i % 26, '0' + i / 26, 0}, 0600));
    SHOW(rename("../../folder", "../../moved"));
    puts(strstr(getcwd(0, 0), "/moved"));
    list(".");
    SHOW(chdir("../.."));
    list("moved");
    SHOW(nftw("moved", erase, 4, FTW_DEPTH | FTW_PHYS));
    SHOW(mkdir("folder", 0755));
    list("folder");
    list(".");
}
