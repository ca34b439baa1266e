// build: cc -O2
// build: musl-gcc -O2 -static
#include "show.h"

static void print(int file) {
    char text[32] = "";
    SHOW(pread(file, text, sizeof text - 1, 0));
    puts(text);
}

int main(void) {
    int reader = open("folder/old.txt", O_RDONLY), writer = open("folder/old.txt", O_WRONLY | O_APPEND);
    for (int i = 0; i < 20; i++) dprintf(writer, "%d", i % 10);
    print(reader);
    SHOW(rename("folder/old.txt", "new.txt"));
    SHOW(rename("input.txt", "folder/old.txt"));
    print(open("folder/old.txt", O_RDONLY));
    SHOW(unlink("new.txt"));
    for (int i = 0; i < 20; i++) dprintf(writer, "!");
    print(reader);
    SHOW(access("input.txt", F_OK));
    FILE *scratch = tmpfile();
    fputs("unnamed", scratch);
    fflush(scratch);
    print(fileno(scratch));
}
