/* Frees one object twice. docs/guides/debug.md finds out where. */
#include <memento.h>
#include <stdio.h>

struct job {
    struct job *next;
    long id;
};

static struct job *push(struct job *next, long id) {
    struct job *job = memento_alloc(sizeof *job);
    *job = (struct job){next, id};
    return job;
}

static void cancel(struct job *jobs, long id) {
    for (struct job *job = jobs; job; job = job->next)
        if (job->id == id) {
            memento_free(job);
            return;
        }
}

static void finish(struct job *jobs) {
    while (jobs) {
        struct job *next = jobs->next;
        memento_free(jobs);
        jobs = next;
    }
}

int main(void) {
    struct memento_region region;
    if (!memento_enable(&region)) {
        puts("this example needs the Memento unit");
        return 1;
    }
    struct job *jobs = NULL;
    for (long id = 0; id < 4; id++)
        jobs = push(jobs, id);
    cancel(jobs, 2);
    finish(jobs);
    return 0;
}
