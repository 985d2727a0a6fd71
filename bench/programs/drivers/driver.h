/* What every program shares: `PROGRAM SIZE [ROUNDS]` does its work ROUNDS times.
   Each round's nanoseconds go to standard error, and the checksum to standard output. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void work(int size);

static uint32_t checksum, seed;

#define REQUIRE(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d failed: %s\n", __LINE__, #condition), exit(1)))

static inline void mix(uint32_t value) { checksum = (checksum ^ value) * 16777619u + (checksum >> 15); }

static inline void mix_bytes(const void *data, size_t length) {
    for (size_t i = 0; i < length; i++) mix(((const unsigned char *)data)[i]);
}

static inline uint32_t below(uint32_t limit) {
    seed = seed * 1664525u + 1013904223u;
    return (uint64_t)seed * limit >> 32;
}

/* One of 4096 made-up words, of which a few are common and most are rare, as in prose. */
static inline const char *word(void) {
    static char words[4096][12];
    uint32_t rank = below(2u << below(12)), letters = rank * 2654435761u + 12345;
    char *text = words[rank];
    if (!*text)
        for (uint32_t i = 0, length = 2 + rank % 3 + (rank > 30) * (rank % 7); i < length; i++) {
            text[i] = i % 2 ? "aeioue"[(letters >> 8) % 6] : "tnshrdlcmwfgpb"[(letters >> 8) % 14];
            letters = letters * 69069 + 1;
        }
    return text;
}

/* Words and numbers, with phrases that come again. */
static inline char *prose(size_t length) {
    char *text = malloc(length + 80), *end = text;
    REQUIRE(text);
    while (end < text + length) {
        uint32_t kind = below(40);
        if (kind == 0 && end - text > 100) {
            uint32_t count = 8 + below(56), back = 64 + below(end - text - 64);
            memcpy(end, end - back, count);
            end += count;
        } else if (kind == 1) {
            for (int digits = 1 + below(6); digits--;) *end++ = '0' + below(10);
        } else {
            for (const char *letter = word(); *letter;) *end++ = *letter++;
        }
        if (kind > 36) *end++ = ",.."[kind - 37];
        *end++ = kind == 39 ? '\n' : ' ';
    }
    return text;
}

static long long nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000ll + now.tv_nsec;
}

int main(int count, char **arguments) {
    if (count < 2) return fprintf(stderr, "usage: PROGRAM SIZE [ROUNDS]\n"), 2;
    uint32_t first = 0;
    for (int round = 0, rounds = count > 2 ? atoi(arguments[2]) : 1; round < rounds; round++) {
        checksum = seed = 1;
        long long started = nanoseconds();
        work(atoi(arguments[1]));
        fprintf(stderr, "round %lld\n", nanoseconds() - started);
        if (round == 0) first = checksum;
        REQUIRE(checksum == first);
    }
    printf("%08x\n", first);
    return 0;
}
