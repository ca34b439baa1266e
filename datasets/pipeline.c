/* A pipeline of POSIX threads with bounded queues and no barriers: one thread makes blocks of
 * numbers, the middle ones sort them, and the first thread checks their order and their sums.
 * Usage: pipeline [BLOCKS] */
#include <omp.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_ITEMS = 4096, QUEUE = 16, MAX_SORTERS = 256 };
typedef struct { long count; uint64_t sum; uint32_t items[]; } Block;
typedef struct { pthread_mutex_t lock; pthread_cond_t room, filled; Block *blocks[QUEUE]; long put, taken; } Queue;
static Queue made = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER, {0}, 0, 0};
static Queue sorted = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER, {0}, 0, 0};
static long blocks, sorters;

static void put(Queue *queue, Block *block) {
    pthread_mutex_lock(&queue->lock);
    while (queue->put - queue->taken == QUEUE) pthread_cond_wait(&queue->room, &queue->lock);
    queue->blocks[queue->put++ % QUEUE] = block;
    pthread_cond_signal(&queue->filled);
    pthread_mutex_unlock(&queue->lock);
}

static Block *take(Queue *queue) {
    pthread_mutex_lock(&queue->lock);
    while (queue->put == queue->taken) pthread_cond_wait(&queue->filled, &queue->lock);
    Block *block = queue->blocks[queue->taken++ % QUEUE];
    pthread_cond_signal(&queue->room);
    pthread_mutex_unlock(&queue->lock);
    return block;
}

static uint32_t next_random(uint64_t *state) { return (*state = *state * 6364136223846793005u + 1) >> 32; }

static void *make_blocks(void *unused) {
    uint64_t state = 1;
    for (long i = 0; i < blocks; i++) {
        long count = MAX_ITEMS / 4 + next_random(&state) % (MAX_ITEMS * 3 / 4);
        Block *block = malloc(sizeof *block + count * sizeof *block->items);
        if (!block) fputs("out of memory\n", stderr), exit(2);
        block->count = count, block->sum = 0;
        for (long k = 0; k < count; k++) block->sum += block->items[k] = next_random(&state);
        put(&made, block);
    }
    for (long i = 0; i < sorters; i++) put(&made, NULL);
    return unused;
}

static void quicksort(uint32_t *low, uint32_t *high) {
    while (low < high) {
        uint32_t pivot = low[(high - low) / 2], *left = low, *right = high;
        while (left <= right) {
            while (*left < pivot) left++;
            while (*right > pivot) right--;
            if (left > right) break;
            uint32_t kept = *left;
            *left++ = *right, *right-- = kept;
        }
        quicksort(low, right);
        low = left;
    }
}

static void *sort_blocks(void *unused) {
    for (Block *block; (block = take(&made)); put(&sorted, block)) quicksort(block->items, block->items + block->count - 1);
    return unused;
}

int main(int argc, char **argv) {
    blocks = argc > 1 ? atol(argv[1]) : 500;
    if (blocks < 1) return fputs("usage: pipeline [BLOCKS]\n", stderr), 2;
    long threads = omp_get_max_threads(), faults = 0;
    sorters = threads < 3 ? 1 : threads > MAX_SORTERS ? MAX_SORTERS : threads - 2;
    pthread_t stages[MAX_SORTERS + 1];
    for (long i = 0; i <= sorters; i++)
        if (pthread_create(&stages[i], NULL, i ? sort_blocks : make_blocks, NULL)) return fputs("cannot start a thread\n", stderr), 2;

    for (long i = 0; i < blocks; i++) {
        Block *block = take(&sorted);
        uint64_t sum = block->items[0];
        for (long k = 1; k < block->count; k++) sum += block->items[k], faults += block->items[k - 1] > block->items[k];
        faults += sum != block->sum;
        free(block);
    }
    for (long i = 0; i <= sorters; i++) pthread_join(stages[i], NULL);
    printf("pipeline %s: %ld blocks\n", faults ? "FAILED" : "verified", blocks);
    return faults != 0;
}
