/* The algorithms of the programs in this folder, with cells of the same width. */
#include <stdint.h>

static int32_t fib(int32_t n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }

int64_t vm3_fib(int64_t n) { return fib(n); }

static int32_t tak(int32_t x, int32_t y, int32_t z) {
    return x - y <= 0 ? z : tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y));
}

int64_t vm4_tak(int64_t n) { return tak(n, 16, 8); }

int64_t regvm_squares(int64_t n) {
    uint32_t hash = 0;
    for (uint32_t c = n; c; c--)
        for (uint32_t b = 1000; b; b--) hash += hash * hash + b + c;
    return (int32_t)hash;
}

static int32_t gcd(int32_t a, int32_t b) {
    while (b) {
        int32_t rest = a % b;
        a = b, b = rest;
    }
    return a;
}

int64_t lab4_gcd(int64_t n) {
    uint32_t total = 0;
    for (int32_t i = n; i; i--) total += gcd(i, 1000000);
    return (int32_t)total;
}

int64_t hybrid_random(int64_t n) {
    int64_t seed = 1, low = 0;
    for (; n > 0; n--) {
        seed = seed * 48271 % 2147483647;
        low += seed < 1073741824;
    }
    return low;
}

static int64_t steps(int64_t x) {
    int64_t count = 0;
    for (; x != 1; count++) x = x % 2 ? 3 * x + 1 : x / 2;
    return count;
}

int64_t lovem_collatz(int64_t n) {
    int64_t total = 0;
    for (int64_t start = n * n * 10; start > 0; start--) total += steps(start);
    return total;
}

static int32_t choose(int32_t n, int32_t k) {
    return k == 0 || n == k ? 1 : choose(n - 1, k - 1) + choose(n - 1, k);
}

int64_t vm3_binomial(int64_t n) { return choose(n, 14); }

static int32_t ways(int32_t sum, int32_t largest) {
    if (sum <= 0) return sum == 0;
    return largest <= 0 ? 0 : ways(sum - largest, largest) + ways(sum, largest - 1);
}

int64_t vm4_partitions(int64_t n) { return ways(n, n); }

int64_t regvm_fizzbuzz(int64_t n) {
    uint32_t a = 0, third = 3, fifth = 5;
    for (uint32_t left = n; left; left--) {
        a += left;
        if (!--third) a *= 31, third = 3;
        if (!--fifth) a -= third, fifth = 5;
    }
    return (int32_t)a;
}

static int32_t squares(int32_t x) {
    int32_t total = 0;
    do total += (x % 10) * (x % 10);
    while (x /= 10);
    return total;
}

int64_t lab4_happy(int64_t n) {
    int32_t happy = 0;
    for (int32_t i = n; i; i--) {
        int32_t x = i;
        do x = squares(x);
        while (x != 4 && x != 1);
        happy += x == 1;
    }
    return happy;
}

int64_t hybrid_periods(int64_t n) {
    int64_t total = 0;
    for (int64_t m = n; m > 1; m--) {
        int64_t a = 0, b = 1;
        do {
            int64_t next = (a + b) % m;
            a = b, b = next, total++;
        } while (a > 0 || b != 1);
    }
    return total;
}

static int64_t root(int64_t x) {
    int64_t guess = x, better;
    while ((better = (x / guess + guess) / 2) < guess) guess = better;
    return guess;
}

int64_t lovem_roots(int64_t n) {
    int64_t total = 0;
    for (int64_t x = n * n * 40; x > 0; x--) total += root(x);
    return total;
}

/* The sum of the primes up to n + 1, found by counting all the divisors of each number. */
int64_t prime(int64_t n) {
    int64_t total = 0;
    for (int32_t i = 2; i <= n + 1; i++) {
        int32_t divisors = 0;
        for (int32_t j = 1; j <= i; j++) divisors += i % j == 0;
        if (divisors == 2) total += i;
    }
    return total;
}
