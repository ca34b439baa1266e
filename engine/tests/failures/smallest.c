// A program that is nearly all headers, so that most mutations hit one.
// build: cc -O1 -static -nostdlib -Wl,-z,noseparate-code
// build: cc -O1 -pie -nostartfiles -Wl,-z,noseparate-code
int status = 3, zeroed;
void GOMP_barrier(void) {}
void _start(void) { __asm__ volatile("syscall" : : "a"(60), "D"(status + zeroed)); }
