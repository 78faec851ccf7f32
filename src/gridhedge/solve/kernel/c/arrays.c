/* Memory, bit sets, sparse matrices and sparse vectors. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INFINITE __builtin_inf()
#define COPY(to, from, count) __builtin_memcpy(to, from, (size_t)(count) * sizeof *(to))
#define CLEAR(array, count) __builtin_memset(array, 0, (size_t)(count) * sizeof *(array))

static inline double absolute(double x) { return __builtin_fabs(x); }
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline bool is_finite(double x) { return absolute(x) < INFINITE; }
static inline double clipped(double x, double low, double high) {
    return lesser(greater(x, low), high);
}

/* The arrays of one object, which are freed together. */
enum { MOST_ARRAYS = 64 };
typedef struct {
    void *arrays[MOST_ARRAYS];
    int count;
    bool has_failed;
} Memory;

static void *zeroed(Memory *memory, size_t count, size_t size) {
    void *array = __builtin_calloc(count ? count : 1, size);
    memory->has_failed |= !array;
    return memory->arrays[memory->count++] = array;
}
#define ALLOCATE(memory, array, count) ((array) = zeroed(memory, count, sizeof *(array)))

static void release(Memory *memory) {
    while (memory->count) __builtin_free(memory->arrays[--memory->count]);
}

/* A set of small integers. Visiting its members takes one step for each 64 that it could hold,
 * and comes in order, which is what a triangular solve needs. */
typedef struct {
    uint64_t *word;
    int words;
} Set;

static inline uint64_t bit(int member) { return (uint64_t)1 << (member & 63); }
static inline void insert(Set set, int member) { set.word[member >> 6] |= bit(member); }
static inline void erase(Set set, int member) { set.word[member >> 6] &= ~bit(member); }
static inline int lowest_bit(uint64_t word) { return __builtin_ctzll(word); }
static inline int highest_bit(uint64_t word) { return 63 - __builtin_clzll(word); }

/* Visits the members in order. The body may erase its member, but cannot `break`. */
#define FOR_EACH(member, set)                                                                      \
    for (int at_ = 0, member; at_ < (set).words; at_++)                                            \
        for (uint64_t left_ = (set).word[at_];                                                     \
             left_ && (member = 64 * at_ + lowest_bit(left_), 1); left_ &= left_ - 1)

static Set new_set(Memory *memory, int size) {
    Set set = {.words = (size + 63) / 64};
    ALLOCATE(memory, set.word, set.words);
    return set;
}

static void insert_all_below(Set set, int size) {
    for (int w = 0; w < size / 64; w++) set.word[w] = ~(uint64_t)0;
    if (size % 64) set.word[size / 64] |= bit(size) - 1;
}

/* A matrix by lines, which are its rows or its columns. */
typedef struct {
    int *start; /* [line and one more] */
    int *index;
    double *value;
} Sparse;

#define FOR_ENTRIES(e, matrix, line)                                                               \
    for (int e = (matrix).start[line], end_ = (matrix).start[(line) + 1]; e < end_; e++)

static inline int length_of(Sparse matrix, int line) {
    return matrix.start[line + 1] - matrix.start[line];
}

static Sparse new_sparse(Memory *memory, int lines, int entries) {
    Sparse matrix;
    ALLOCATE(memory, matrix.start, lines + 2); /* `transpose` needs the last */
    ALLOCATE(memory, matrix.index, entries);
    ALLOCATE(memory, matrix.value, entries);
    return matrix;
}

/* Store a square matrix by its other lines. */
static void transpose(Sparse from, Sparse to, int size) {
    CLEAR(to.start, size + 2);
    for (int e = 0; e < from.start[size]; e++) to.start[from.index[e] + 2]++;
    for (int line = 0; line < size; line++) to.start[line + 2] += to.start[line + 1];
    for (int line = 0; line < size; line++) {
        FOR_ENTRIES(e, from, line) {
            int place = to.start[from.index[e] + 1]++;
            to.index[place] = line;
            to.value[place] = from.value[e];
        }
    }
}

/* All of a vector's values, with a set that holds the places of those that are not zero. */
typedef struct {
    double *value;
    Set nonzeros;
} Vector;

static Vector new_vector(Memory *memory, int size) {
    Vector vector = {.nonzeros = new_set(memory, size)};
    ALLOCATE(memory, vector.value, size);
    return vector;
}

static inline void add_at(Vector vector, int place, double amount) {
    vector.value[place] += amount;
    insert(vector.nonzeros, place);
}

static void clear(Vector vector) {
    FOR_EACH(place, vector.nonzeros) vector.value[place] = 0;
    CLEAR(vector.nonzeros.word, vector.nonzeros.words);
}

/* A chunk is eight neighbours in an array. The compiler gives its arithmetic to the widest vector
 * instructions of the machine. Comparing chunks gives a flag for each lane. */
enum { LANES = 8 };
typedef double Chunk __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
#define CHUNK(array, number) (((Chunk *)(array))[number])
#define ANY(flags)                                                                                 \
    ((flags)[0] | (flags)[1] | (flags)[2] | (flags)[3] | (flags)[4] | (flags)[5] | (flags)[6] |    \
     (flags)[7])
#define FOR_LANES(j, chunk) for (int j = LANES * (chunk); j < LANES * ((chunk) + 1); j++)

static inline int chunks_for(int size) { return (size + LANES - 1) / LANES; }

static inline double dot(const double *a, const double *b, int size) {
    Chunk sums = {0};
    for (int c = 0; c < size / LANES; c++) sums += CHUNK(a, c) * CHUNK(b, c);
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += sums[lane];
    for (int j = size - size % LANES; j < size; j++) sum += a[j] * b[j];
    return sum;
}

static inline void add_multiple(double *restrict to, double factor, const double *from, int size) {
    for (int j = 0; j < size; j++) to[j] += factor * from[j];
}
