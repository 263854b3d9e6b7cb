{
    global:
        malloc; free; calloc; realloc; memalign; aligned_alloc; posix_memalign; malloc_usable_size;
        _Zn[wa]m*; _Zd[la]Pv*; memento_*;
        /* aliases.rs */
        __libc_*;
        /* guards.rs */
        *allocx; tc_*; mi_*; MallocExtension_*; cfree; vfree; free_*sized; malloc_size; reallocarr*; reallocf;
        /* loading.rs */
        dlopen; dlmopen; dlsym; dlvsym;
    local: *;
};
