// Runs each generated sequence from a seeded state, and prints the state that it leaves.
#include <stdint.h>
#include <stdio.h>

// The generated code knows this layout.
extern struct { uint64_t general[16], flags, x87, vector[64], red_zone[16], memory[64]; } state;
extern void (*const sequences[])(void);
__thread uint64_t local[64];

static uint64_t seed = 1;

static void fill(uint64_t *words, int count) {
    for (int i = 0; i < count; i++) seed ^= seed << 13, seed ^= seed >> 7, words[i] = seed ^= seed << 17;
}

static void print(const char *name, const uint64_t *words, int count) {
    uint64_t hash = 0;
    for (int i = 0; i < count; i++) hash = (hash ^ hash >> 29) * 0x9E3779B97F4A7C15 + words[i];
    printf(" %s=%lx", name, hash);
}

int main(void) {
    // The second round finds the translations chained.
    for (int round = 0; round < 2; round++)
        for (int n = 0; sequences[n]; n++) {
            fill((uint64_t *)&state, sizeof state / 8);
            fill(local, 64);
            state.flags &= 0x8D5;
            sequences[n]();
            printf("sequence %d:", n);
            print("general", state.general, 16), print("flags", &state.flags, 1), print("x87", &state.x87, 1);
            print("vector", state.vector, 64), print("red zone", state.red_zone, 16);
            print("memory", state.memory, 64), print("local", local, 64);
            puts("");
        }
}
