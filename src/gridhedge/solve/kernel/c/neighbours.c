/* Start a new LP from the optimal basis of the most similar one among those solved lately.
 *
 * LPs are compared by a *sketch*: their costs and limits, summed into a few numbers.
 */

enum { SKETCH = 16 * LANES, MOST_NEIGHBOURS = 256 };
enum { VARIABLES_PER_NEIGHBOUR = 8 }; /* so that the search takes less time than a few pivots */

typedef struct {
    int capacity, basis_bytes;
    int64_t seen; /* the LPs so far. Each takes the place of the oldest */
    double *sketches;
    uint8_t *bases;
} Neighbours;

static inline int stored_bytes(int variables) { return (variables + 3) / 4; } /* of a basis */

static void init_neighbours(Neighbours *n, Memory *memory, int variables) {
    n->capacity = (int)clipped(variables / VARIABLES_PER_NEIGHBOUR, 1, MOST_NEIGHBOURS);
    ALLOCATE(memory, n->sketches, (n->capacity + 1) * SKETCH); /* the last is the new LP's */
    n->basis_bytes = stored_bytes(variables);
    ALLOCATE(memory, n->bases, (size_t)n->capacity * n->basis_bytes);
}

static inline double *new_sketch(const Neighbours *n) { return n->sketches + n->capacity * SKETCH; }

/* Square roots keep a few large numbers from hiding all others. */
static void add_to_sketch(Neighbours *n, const double *numbers, int count) {
    double *restrict sketch = new_sketch(n);
    for (int start = 0; start < count; start += SKETCH) {
        int length = count - start < SKETCH ? count - start : SKETCH;
        for (int k = 0; k < length; k++) {
            double size = absolute(numbers[start + k]);
            sketch[k] += size < INFINITE ? __builtin_sqrt(size) : 0;
        }
    }
}

/* Return the basis of the LP whose sketch is nearest to the new one, or NULL if none is known. */
static const uint8_t *nearest_neighbour(const Neighbours *n) {
    const uint8_t *nearest = NULL;
    double least = INFINITE;
    for (int k = 0; k < n->capacity && k < n->seen; k++) {
        Chunk squares = {0};
        for (int c = 0; c < SKETCH / LANES; c++) {
            Chunk apart = CHUNK(n->sketches + k * SKETCH, c) - CHUNK(new_sketch(n), c);
            squares += apart * apart;
        }
        double distance = 0;
        for (int lane = 0; lane < LANES; lane++) distance += squares[lane];
        if (distance < least) least = distance, nearest = n->bases + (size_t)k * n->basis_bytes;
    }
    return nearest;
}

/* Keep the new sketch, and return the place for its basis. */
static uint8_t *add_neighbour(Neighbours *n) {
    size_t place = n->seen++ % n->capacity;
    COPY(n->sketches + place * SKETCH, new_sketch(n), SKETCH);
    return n->bases + place * n->basis_bytes;
}
