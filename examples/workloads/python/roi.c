/* The Python module `_roi`, whose begin() and end() execute the region markers. It declares the
 * little that it needs of CPython's stable ABI, so that no riscv64 Python.h has to be installed. */
#include <memento.h>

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

enum { METH_NOARGS = 4, PYTHON_ABI_VERSION = 3, Py_CONSTANT_NONE = 0 };

PyObject *PyModule_Create2(struct PyModuleDef *module, int version);
PyObject *Py_GetConstant(unsigned constant);

static PyObject *begin(PyObject *self, PyObject *arguments) {
    (void)self, (void)arguments;
    memento_roi_begin();
    return Py_GetConstant(Py_CONSTANT_NONE);
}

static PyObject *end(PyObject *self, PyObject *arguments) {
    (void)self, (void)arguments;
    memento_roi_end();
    return Py_GetConstant(Py_CONSTANT_NONE);
}

PyObject *PyInit__roi(void) {
    static struct PyMethodDef methods[] = {
        {"begin", begin, METH_NOARGS, NULL},
        {"end", end, METH_NOARGS, NULL},
        {NULL, NULL, 0, NULL},
    };
    static struct PyModuleDef module = {.references = 1, .name = "_roi", .methods = methods};
    return PyModule_Create2(&module, PYTHON_ABI_VERSION);
}
