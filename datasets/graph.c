/* Breadth-first searches of a random graph: the frontier grows and shrinks, and threads race to
 * claim each vertex. The depths are checked against the conditions that define them.
 * Usage: graph [VERTICES [SEARCHES]] */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { DEGREE = 6, BUFFER = 256, UNSEEN = INT32_MAX };
static long vertices;
static int *edges, *depth, *parent, *queue;

static uint64_t mix(uint64_t x) {
    x = (x ^ x >> 31) * 0x9E3779B97F4A7C15u;
    return (x ^ x >> 29) * 0xBF58476D1CE4E5B9u >> 16;
}

static void flush(const int *found, int count, long *tail) {
    long at = __atomic_fetch_add(tail, count, __ATOMIC_RELAXED);
    for (int i = 0; i < count; i++) queue[at + i] = found[i];
}

static int search(int root) {
#pragma omp parallel for
    for (long v = 0; v < vertices; v++) depth[v] = UNSEEN;
    depth[root] = 0, queue[0] = root;
    int level = 0;
    for (long head = 0, tail = 1, end = 1; head < end; head = end, end = tail) {
        level++;
#pragma omp parallel
        {
            int found[BUFFER], count = 0;
#pragma omp for nowait
            for (long i = head; i < end; i++)
                for (int k = 0; k < DEGREE; k++) {
                    int to = edges[(long)queue[i] * DEGREE + k];
                    if (__atomic_load_n(&depth[to], __ATOMIC_RELAXED) != UNSEEN) continue;
                    if (!__sync_bool_compare_and_swap(&depth[to], UNSEEN, level)) continue;
                    parent[to] = queue[i], found[count++] = to;
                    if (count == BUFFER) flush(found, count, &tail), count = 0;
                }
            flush(found, count, &tail);
        }
    }
    return level;
}

static long count_faults(int root) {
    long faults = 0;
#pragma omp parallel for reduction(+ : faults)
    for (long v = 0; v < vertices; v++) {
        if (depth[v] == UNSEEN) continue;
        faults += v != root && depth[parent[v]] != depth[v] - 1;
        for (int k = 0; k < DEGREE; k++) faults += depth[edges[v * DEGREE + k]] > depth[v] + 1;
    }
    return faults;
}

int main(int argc, char **argv) {
    vertices = argc > 1 ? atol(argv[1]) : 150000;
    long searches = argc > 2 ? atol(argv[2]) : 8, faults = 0, levels = 0;
    if (vertices < 2 || vertices > 1000000000 || searches < 1) return fputs("usage: graph [VERTICES from 2 [SEARCHES]]\n", stderr), 2;
    edges = malloc(vertices * (DEGREE + 3) * sizeof *edges);
    if (!edges) return fputs("out of memory\n", stderr), 2;
    depth = edges + vertices * DEGREE, parent = depth + vertices, queue = parent + vertices;

    /* Edges of every length, short ones most often. */
#pragma omp parallel for
    for (long e = 0; e < vertices * DEGREE; e++) {
        uint64_t random = mix(e + 1);
        edges[e] = (e / DEGREE + 1 + ((random >> 8) % vertices >> random % 14)) % vertices;
    }
    for (long i = 0; i < searches; i++) {
        int root = mix(~i) % vertices;
        levels += search(root);
        faults += count_faults(root);
    }
    printf("graph %s: %ld levels\n", faults ? "FAILED" : "verified", levels);
    return faults != 0;
}
