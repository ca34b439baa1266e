// Instructions that touch many addresses, all in one page at a fixed place. The argument picks one.
// build: cc -O1 -march=x86-64-v3 -masm=intel
#include "show.h"

#define CASE(name, code) \
    if (!strcmp(arguments[1], name)) \
        __asm__ volatile("mov ebx, 0x20000000; vmovdqu ymm1, %0; vmovdqu ymm2, %1; " code \
                         : : "m"(indexes), "m"(lanes) : "rax", "rbx", "rcx", "rsi", "rdi", "xmm0", "xmm1", "xmm2", "memory")

int main(int count, char **arguments) {
    static const int indexes[8] = {3, 0, -2, -1, 40, 0, 7, 0}, lanes[8] = {0, -1, -1, 0, -1, 0, 0, -1};
    mmap((void *)0x20000000, PAGE, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CASE("stosb", "mov rdi, rbx; mov ecx, 150; rep stosb");
    CASE("movsq", "mov rsi, rbx; lea rdi, [rbx + 1024]; mov ecx, 16; rep movsq");
    CASE("backwards", "lea rdi, [rbx + 252]; mov ecx, 17; std; rep stosd; cld");
    CASE("empty", "mov rdi, rbx; xor ecx, ecx; rep stosb");
    CASE("scasb", "mov byte ptr [rbx + 2], 9; mov rdi, rbx; mov al, 9; mov ecx, 99; repne scasb");
    CASE("gather_dwords", "vpgatherdd ymm0, [rbx + ymm1 * 4 + 100], ymm2");
    CASE("gather_qwords", "vpcmpeqd ymm2, ymm2, ymm2; vgatherqpd ymm0, [rbx + ymm1 * 8 + 100], ymm2");
    CASE("masked_load", "vmaskmovps ymm0, ymm2, [rbx + 100]");
    CASE("masked_store", "vpmaskmovq [rbx + 100], ymm1, ymm0");
    CASE("masked_bytes", "mov rdi, rbx; maskmovdqu xmm0, xmm2");
    CASE("masked_off", "vpxor ymm2, ymm2, ymm2; vmaskmovps [rbx], ymm2, ymm0");
    CASE("bit_string", "mov rax, -65; bts [rbx + 64], rax");
    CASE("stack", "lea rax, [rbx + 64]; xchg rsp, rax; push rcx; call 1f; jmp 2f; 1: ret; 2: pop qword ptr [rsp + 8]; xchg rsp, rax");
}
