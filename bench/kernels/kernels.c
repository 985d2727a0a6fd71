/* The kernels in C, for gcc and for clang's WebAssembly target, which has no C library. */
#include <stdint.h>

enum { LARGE = 1 << 20, SMALL = 256 };

int64_t primes(int64_t limit) {
    int32_t count = 0;
    for (int32_t n = 2; n < (int32_t)limit; n++) {
        int32_t prime = 1;
        for (int32_t d = 2; d * d <= n; d++) {
            if (n % d == 0) {
                prime = 0;
                break;
            }
        }
        count += prime;
    }
    return count;
}

int64_t fib(int64_t n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }

int64_t ackermann(int64_t m, int64_t n) {
    if (m == 0) return n + 1;
    if (n == 0) return ackermann(m - 1, 1);
    return ackermann(m - 1, ackermann(m, n - 1));
}

int64_t collatz(int64_t limit) {
    int64_t steps = 0;
    for (int64_t start = 1; start < limit; start++)
        for (int64_t x = start; x != 1; steps++) x = x & 1 ? 3 * x + 1 : x >> 1;
    return steps;
}

int64_t sieve(int64_t n, int64_t rounds) {
    static uint8_t composite[LARGE];
    int64_t count = 0;
    for (int64_t r = 0; r < rounds; r++) {
        __builtin_memset(composite, 0, n);
        for (int64_t i = 2; i < n; i++) {
            if (composite[i]) continue;
            count++;
            for (int64_t j = i * i; j < n; j += i) composite[j] = 1;
        }
    }
    return count;
}

static double sum(const double *xs, int64_t n) {
    double total = 0;
    for (int64_t i = 0; i < n; i++) total += xs[i];
    return total;
}

double matmul(int64_t n) {
    static double a[LARGE], b[LARGE], c[LARGE];
    for (int64_t i = 0; i < n * n; i++) {
        a[i] = (i & 7) * 0.1;
        b[i] = (i & 15) * 0.3;
        c[i] = 0;
    }
    for (int64_t i = 0; i < n; i++)
        for (int64_t k = 0; k < n; k++) {
            double factor = a[i * n + k];
            for (int64_t j = 0; j < n; j++) c[i * n + j] += factor * b[k * n + j];
        }
    return sum(c, n * n);
}

double axpy(int64_t n, int64_t rounds, double *xs, double *ys) {
    for (int64_t i = 0; i < n; i++) {
        xs[i] = i * 0.5;
        ys[i] = 1;
    }
    for (int64_t r = 0; r < rounds; r++) {
        double factor = r * 0.001;
        for (int64_t i = 0; i < n; i++) ys[i] += factor * xs[i];
    }
    return sum(ys, n);
}

double nbody(int64_t n, int64_t steps) {
    static struct body { double x, y, z, vx, vy, vz, mass; } bodies[SMALL];
    struct body *p, *q;
    for (int64_t i = 0; i < n; i++) {
        p = &bodies[i];
        p->x = i * 3.0, p->y = i * 0.2, p->z = i * 0.1;
        p->vx = 0, p->vy = i ? 1 / __builtin_sqrt(i * 3.0) : 0, p->vz = 0;
        p->mass = i ? 0.0001 : 1;
    }
    for (int64_t step = 0; step < steps; step++) {
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = i + 1; j < n; j++) {
                p = &bodies[i], q = &bodies[j];
                double dx = p->x - q->x, dy = p->y - q->y, dz = p->z - q->z;
                double square = dx * dx + dy * dy + dz * dz;
                double pull = 0.01 / (square * __builtin_sqrt(square));
                double on_p = q->mass * pull, on_q = p->mass * pull;
                p->vx -= dx * on_p, p->vy -= dy * on_p, p->vz -= dz * on_p;
                q->vx += dx * on_q, q->vy += dy * on_q, q->vz += dz * on_q;
            }
        for (int64_t i = 0; i < n; i++) {
            p = &bodies[i];
            p->x += 0.01 * p->vx, p->y += 0.01 * p->vy, p->z += 0.01 * p->vz;
        }
    }
    return bodies[n - 1].x;
}

int64_t mandelbrot(int64_t size, int64_t limit) {
    int64_t total = 0;
    double pixel = 2.5 / size;
    for (int64_t row = 0; row < size; row++)
        for (int64_t column = 0; column < size; column++) {
            double cx = column * pixel - 2, cy = row * pixel - 1.25, x = 0, y = 0;
            for (int64_t i = 0; i < limit && x * x + y * y <= 4; i++) {
                double next = x * x - y * y + cx;
                y = 2 * x * y + cy;
                x = next;
                total++;
            }
        }
    return total;
}

/* The flips of all permutations, which Heap's algorithm makes. */
int64_t fannkuch(int64_t n, int64_t rounds) {
    static int32_t order[SMALL], pile[SMALL], swaps[SMALL];
    int64_t flips = 0;
    for (int64_t r = 0; r < rounds; r++) {
        for (int64_t i = 0; i < n; i++) order[i] = i, swaps[i] = 0;
        for (;;) {
            for (int64_t i = 0; i < n; i++) pile[i] = order[i];
            for (; pile[0]; flips++)
                for (int64_t low = 0, high = pile[0]; low < high; low++, high--) {
                    int32_t kept = pile[low];
                    pile[low] = pile[high], pile[high] = kept;
                }
            int64_t level = 1;
            while (level < n && swaps[level] >= level) swaps[level++] = 0;
            if (level == n) break;
            int64_t other = level & 1 ? swaps[level] : 0;
            int32_t kept = order[other];
            order[other] = order[level], order[level] = kept;
            swaps[level]++;
        }
    }
    return flips;
}

static void sort(int32_t *xs, int64_t low, int64_t high) {
    if (low >= high) return;
    int32_t pivot = xs[(low + high) >> 1];
    int64_t i = low, j = high;
    while (i <= j) {
        while (xs[i] < pivot) i++;
        while (xs[j] > pivot) j--;
        if (i <= j) {
            int32_t kept = xs[i];
            xs[i++] = xs[j], xs[j--] = kept;
        }
    }
    sort(xs, low, j);
    sort(xs, i, high);
}

int64_t quicksort(int64_t n, int64_t rounds) {
    static int32_t xs[LARGE];
    int64_t seed = 1, check = 0;
    for (int64_t r = 0; r < rounds; r++) {
        for (int64_t i = 0; i < n; i++) xs[i] = seed = seed * 48271 % 2147483647;
        sort(xs, 0, n - 1);
        for (int64_t i = 0; i < n; i++) check += xs[i] ^ i;
    }
    return check;
}

int64_t crc32(int64_t n, int64_t rounds) {
    static uint32_t table[256];
    static uint8_t data[LARGE];
    for (uint32_t i = 0; i < 256; i++) {
        uint32_t entry = i;
        for (int bit = 0; bit < 8; bit++) entry = (entry >> 1) ^ (entry & 1 ? 0xEDB88320 : 0);
        table[i] = entry;
    }
    for (int64_t i = 0; i < n; i++) data[i] = i * 7;
    uint32_t crc = 0xFFFFFFFF;
    for (int64_t r = 0; r < rounds; r++)
        for (int64_t i = 0; i < n; i++) crc = table[(crc ^ data[i]) & 255] ^ (crc >> 8);
    return crc ^ 0xFFFFFFFF;
}

enum { PUSH, LOAD, STORE, ADD, SUB, MUL, AND, JNZ, HALT };
int32_t guest[] = {
    LOAD, 1, PUSH, 31, MUL, LOAD, 0, ADD, PUSH, 0xFFFF, AND, STORE, 1,
    LOAD, 0, PUSH, 1, SUB, STORE, 0, LOAD, 0, JNZ, 0, HALT,
};

int64_t interpreter(int64_t n) {
    int64_t stack[SMALL], variables[SMALL] = {n, 0}, pc = 0, sp = 0;
    for (;;) {
        switch (guest[pc++]) {
        case PUSH: stack[sp++] = guest[pc++]; break;
        case LOAD: stack[sp++] = variables[guest[pc++]]; break;
        case STORE: variables[guest[pc++]] = stack[--sp]; break;
        case ADD: sp--, stack[sp - 1] += stack[sp]; break;
        case SUB: sp--, stack[sp - 1] -= stack[sp]; break;
        case MUL: sp--, stack[sp - 1] *= stack[sp]; break;
        case AND: sp--, stack[sp - 1] &= stack[sp]; break;
        case JNZ: pc = stack[--sp] ? guest[pc] : pc + 1; break;
        default: return variables[1];
        }
    }
}
