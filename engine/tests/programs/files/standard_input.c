// build: cc -O2
#include "show.h"

int main(void) {
    int number, sum = 0;
    while (scanf("line %d\n", &number) == 1) sum += number;
    SHOW(sum);
    rewind(stdin);
    SHOW(getchar());
}
