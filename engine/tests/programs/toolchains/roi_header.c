// build: cc -O2 -std=c99 -pedantic -Wall -Wextra -Werror
// build: g++ -O2 -pedantic -Wall -Wextra -Werror
// build: clang -O0 -masm=intel -Wall -Wextra -Werror
#include <dunlin.h>
#include <stdio.h>

int main(void) {
    dunlin_roi_begin();
    puts("inside");
    dunlin_roi_end();
    return 0;
}
