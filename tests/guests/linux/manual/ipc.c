/* sysvipc(7). */

#include "check.h"

#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

static void keys(void) {
    FAILS(shmget(42, 1, 0600), ENOENT);
    FAILS(shmget(42, 0, IPC_CREAT | 0600), EINVAL);
    int id = shmget(42, 100, IPC_CREAT | 0600);
    CHECK(id >= 0 && shmget(42, 0, 0) == id && shmget(IPC_PRIVATE, 1, 0600) != id);
    FAILS(shmget(42, 1, IPC_CREAT | IPC_EXCL | 0600), EEXIST);
    FAILS(shmget(42, 101, 0), EINVAL);
    CHECK(shmctl(id, IPC_RMID, 0) == 0 && shmget(42, 1, IPC_CREAT | 0600) != id);
    FAILS(shmat(id, 0, 0), EINVAL);
}

static void segments(void) {
    struct shmid_ds status;
    int id = shmget(IPC_PRIVATE, 5000, 0640);
    char *first = shmat(id, 0, 0), *second = shmat(id, 0, SHM_RDONLY);
    CHECK(status_of(CHILD(first[4999] = 7; CHECK(shmctl(id, IPC_STAT, &status) == 0 && status.shm_nattch == 4)), 0) == 0);
    CHECK(second[4999] == 7 && shmctl(id, IPC_STAT, &status) == 0 && status.shm_nattch == 2 && status.shm_segsz == 5000);
    CHECK(status.shm_cpid == getpid() && status.shm_perm.mode == 0640 && labs(status.shm_atime - time(0)) <= 2);
    FAILS(mprotect(second, PAGE, READ_WRITE), EACCES);
    FAILS(shmat(id, first, 0), EINVAL);
    FAILS(shmdt(first + PAGE), EINVAL);
    CHECK(shmdt(first) == 0 && shmat(id, first + 1, SHM_RND) == first && shmctl(id, IPC_RMID, 0) == 0 && first[4999] == 7);
    CHECK(shmctl(id, IPC_STAT, &status) == 0 && status.shm_perm.mode & SHM_DEST && shmdt(first) == 0 && shmdt(second) == 0);
    FAILS(shmctl(id, IPC_STAT, &status), EINVAL);
}

static int change(int id, int index, int by, int flags) { return semop(id, &(struct sembuf){index, (short)by, (short)flags}, 1); }

static void semaphores(void) {
    unsigned short values[2] = {1, 0};
    struct sembuf both[2] = {{0, -1, 0}, {1, -1, IPC_NOWAIT}};
    struct semid_ds status;
    int id = semget(IPC_PRIVATE, 2, 0600);
    CHECK(semctl(id, 0, SETALL, values) == 0 && semctl(id, 0, IPC_STAT, &status) == 0 && status.sem_nsems == 2);
    FAILS(semop(id, both, 2), EAGAIN);
    FAILS(change(id, 2, 1, 0), EFBIG);
    FAILS(change(id, 0, 32767, 0), ERANGE);
    FAILS(semtimedop(id, &(struct sembuf){0}, 1, &(struct timespec){.tv_nsec = 1000000}), EAGAIN);
    pid_t child = CHILD(CHECK(change(id, 0, -1, SEM_UNDO) == 0 && change(id, 1, -1, 0) == 0));
    while (semctl(id, 1, GETNCNT) != 1) usleep(1000);
    CHECK(semctl(id, 0, GETVAL) == 0 && semctl(id, 0, GETPID) == child && semctl(id, 1, SETVAL, 3) == 0);
    CHECK(status_of(child, 0) == 0 && semctl(id, 0, GETALL, values) == 0 && values[0] == 1 && values[1] == 2);
    child = CHILD(FAILS(change(id, 0, 0, 0), EIDRM));
    while (semctl(id, 0, GETZCNT) != 1) usleep(1000);
    CHECK(semctl(id, 0, IPC_RMID) == 0 && status_of(child, 0) == 0);
}

static void waiters_come_first(void) {
    int id = semget(IPC_PRIVATE, 1, 0600);
    CHECK(change(id, 0, 1, 0) == 0);
    pid_t child = CHILD(CHECK(change(id, 0, 0, 0) == 0 && change(id, 0, -2, 0) == 0));
    while (semctl(id, 0, GETZCNT) != 1) usleep(1000);
    CHECK(change(id, 0, -1, 0) == 0 && change(id, 0, 1, 0) == 0);
    while (semctl(id, 0, GETNCNT) != 1) usleep(1000);
    CHECK(change(id, 0, 1, 0) == 0 && semctl(id, 0, GETVAL) == 0 && status_of(child, 0) == 0);
}

static struct {
    long kind;
    char text[8192];
} message;

static int post(int id, long kind, long size, int flags) {
    message.kind = kind;
    return msgsnd(id, &message, size, flags);
}

static void nothing(int signal) { (void)signal; }

static void queues(void) {
    struct msqid_ds status;
    int id = msgget(IPC_PRIVATE, 0600);
    FAILS(post(id, 0, 1, 0), EINVAL);
    CHECK(post(id, 3, 3, 0) == 0 && post(id, 2, 2, 0) == 0 && post(id, 1, 1, 0) == 0 && post(id, 4, 4, 0) == 0);
    CHECK(msgctl(id, IPC_STAT, &status) == 0 && status.msg_qnum == 4 && status.msg_cbytes == 10 && status.msg_lspid == getpid());
    CHECK(msgrcv(id, &message, 9, -3, 0) == 1 && msgrcv(id, &message, 9, 3, MSG_EXCEPT) == 2 && msgrcv(id, &message, 9, 4, 0) == 4);
    FAILS(msgrcv(id, &message, 1, 0, 0), E2BIG);
    CHECK(msgrcv(id, &message, 1, 0, MSG_NOERROR) == 1 && message.kind == 3);
    FAILS(msgrcv(id, &message, 9, 0, IPC_NOWAIT), ENOMSG);
    CHECK(post(id, 1, 8192, 0) == 0 && post(id, 1, 8192, 0) == 0);
    FAILS(post(id, 1, 1, IPC_NOWAIT), EAGAIN);
    CHILD(CHECK(post(id, 2, 5, 0) == 0));
    CHECK(msgrcv(id, &message, 8192, 1, 0) == 8192 && msgrcv(id, &message, 9, 2, 0) == 5);
    signal(SIGALRM, nothing);
    ualarm(10000, 10000);
    FAILS(msgrcv(id, &message, 9, 2, 0), EINTR);
}

MAIN {
    CASE(keys);
    CASE(segments);
    CASE(semaphores);
    CASE(waiters_come_first);
    CASE(queues);
}
