// Calls libgomp's entries by hand, as old compilers did. libomp exports the same names.
// build: cc -O1 -fopenmp
// build: clang -O1 -fopenmp
#include <stdbool.h>
#include <string.h>

typedef void Body(void *);
void GOMP_parallel(Body *, void *, unsigned, unsigned), GOMP_parallel_start(Body *, void *, unsigned);
void GOMP_parallel_sections(Body *, void *, unsigned, unsigned, unsigned);
void GOMP_parallel_sections_start(Body *, void *, unsigned, unsigned);
void GOMP_parallel_loop_guided(Body *, void *, unsigned, long, long, long, long, unsigned);
void GOMP_parallel_loop_guided_start(Body *, void *, unsigned, long, long, long, long);
void GOMP_parallel_end(void), GOMP_barrier(void), GOMP_loop_end(void), GOMP_sections_end(void);
bool GOMP_loop_guided_next(long *, long *);
unsigned GOMP_sections_next(void);

Body jump_to_barrier;
void jump_to_parallel(Body *, void *, unsigned, unsigned);
__asm__(".text; jump_to_barrier: jmp GOMP_barrier@PLT; jump_to_parallel: jmp GOMP_parallel@PLT");

__attribute__((noinline)) static void meet(void *unused) { GOMP_barrier(); }

__attribute__((noinline)) static void loop(void *unused) {
    for (long start, end; GOMP_loop_guided_next(&start, &end);) {}
    GOMP_loop_end();
}

__attribute__((noinline)) static void sections(void *unused) {
    while (GOMP_sections_next()) {}
    GOMP_sections_end();
}

#define CASE(name) if (!strcmp(arguments[1], name))

int main(int count, char **arguments) {
    CASE("tail_calls") jump_to_parallel(jump_to_barrier, 0, 3, 0);
    CASE("loop") GOMP_parallel_loop_guided(loop, 0, 3, 0, 20, 1, 1, 0);
    CASE("sections") GOMP_parallel_sections(sections, 0, 3, 5, 0);
    CASE("start") GOMP_parallel_start(meet, 0, 3), meet(0), GOMP_parallel_end();
    CASE("loop_start") GOMP_parallel_loop_guided_start(loop, 0, 3, 0, 20, 1, 1), loop(0), GOMP_parallel_end();
    CASE("sections_start") GOMP_parallel_sections_start(sections, 0, 3, 5), sections(0), GOMP_parallel_end();
}
