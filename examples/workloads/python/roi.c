/* The Python module `_roi`, whose begin() and end() execute the region markers. It declares the
 * little that it needs of CPython's interface, so that no riscv64 Python.h has to be installed. */
#include <memento.h>
#include <sys/mman.h>

typedef struct PyObject PyObject;

struct PyMethodDef {
    const char *name;
    PyObject *(*function)(PyObject *self, PyObject *arguments);
    int flags;
    const char *doc;
};

struct PyModuleDef {
    ptrdiff_t references;
    void *type, *init;
    ptrdiff_t index;
    PyObject *copy;
    const char *name, *doc;
    ptrdiff_t state_size;
    struct PyMethodDef *methods;
    void *slots, *traverse, *clear, *free;
};

struct PyObjectArenaAllocator {
    void *context;
    void *(*alloc)(void *context, size_t size);
    void (*free)(void *context, void *arena, size_t size);
};

enum { METH_NOARGS = 4, PYTHON_ABI_VERSION = 3, ARENA = 1 << 20, LARGE_ARENA = 64 * ARENA };

PyObject *PyModule_Create2(struct PyModuleDef *module, int version);
PyObject *Py_BuildValue(const char *format, ...);
void PyObject_SetArenaAllocator(struct PyObjectArenaAllocator *allocator);

static PyObject *begin(PyObject *self, PyObject *arguments) {
    (void)self, (void)arguments;
    memento_roi_begin();
    return Py_BuildValue("");
}

static PyObject *end(PyObject *self, PyObject *arguments) {
    (void)self, (void)arguments;
    memento_roi_end();
    return Py_BuildValue("");
}

/* A free arena links to the next. CPython also asks here for its frames, in other sizes. */
static void *spare;

static char *map(size_t size) {
    char *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return mapped == MAP_FAILED ? NULL : mapped;
}

static void *take_arena(void *context, size_t size) {
    static char *next, *limit;
    (void)context;
    if (size != ARENA) return map(size);
    if (spare != NULL) {
        void *arena = spare;
        spare = *(void **)arena;
        return arena;
    }
    if (next == limit) {
        char *more = map(LARGE_ARENA);
        if (more == NULL) return NULL;
        next = more, limit = more + LARGE_ARENA;
    }
    next += size;
    return next - size;
}

static void keep_arena(void *context, void *arena, size_t size) {
    (void)context;
    if (size != ARENA) {
        munmap(arena, size);
        return;
    }
    *(void **)arena = spare;
    spare = arena;
}

/* The size of pymalloc's arenas is fixed when it is built, so this cuts them from larger mappings. */
static PyObject *enlarge_arenas(PyObject *self, PyObject *arguments) {
    (void)self, (void)arguments;
    PyObject_SetArenaAllocator(&(struct PyObjectArenaAllocator){NULL, take_arena, keep_arena});
    return Py_BuildValue("");
}

PyObject *PyInit__roi(void) {
    static struct PyMethodDef methods[] = {
        {"begin", begin, METH_NOARGS, NULL},
        {"end", end, METH_NOARGS, NULL},
        {"enlarge_arenas", enlarge_arenas, METH_NOARGS, NULL},
        {NULL, NULL, 0, NULL},
    };
    static struct PyModuleDef module = {.references = 1, .name = "_roi", .methods = methods};
    return PyModule_Create2(&module, PYTHON_ABI_VERSION);
}
