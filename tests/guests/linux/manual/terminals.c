/* Sessions and job control: ioctl_tty(2), termios(3) and credentials(7). */

#include "check.h"

#include <pty.h>
#include <termios.h>

static int master, slave;

/* Makes the caller lead a session on a new terminal. */
static void lead(void) {
    CHECK(setsid() > 0 && openpty(&master, &slave, 0, 0, 0) == 0);
    FAILS(open("/dev/tty", O_RDWR), ENXIO);
    FAILS(tcgetpgrp(slave), ENOTTY);
    CHECK(tcgetpgrp(master) == 0 && ioctl(slave, TIOCSCTTY, 0) == 0);
    signal(SIGHUP, SIG_IGN);
}

/* A child in a group of its own. */
#define JOB(...) ({ pid_t job_ = CHILD(setpgid(0, 0); __VA_ARGS__); setpgid(job_, job_); job_; })

static int stops_of(pid_t job, int signal) { return status_of(job, WUNTRACED) == W_STOPCODE(signal); }

static void controlling(void) {
    char text[8];
    lead();
    CHECK(tcgetpgrp(slave) == getpid() && tcgetpgrp(master) == getpid() && tcgetsid(slave) == getpid());
    int own = open("/dev/tty", O_RDWR);
    CHECK(write(own, "hi", 2) == 2 && read(master, text, sizeof text) == 2);
    CHECK(status_of(CHILD(FAILS(ioctl(slave, TIOCSCTTY, 0), EPERM)), 0) == 0);
    CHECK(status_of(CHILD(setsid(); FAILS(ioctl(slave, TIOCSCTTY, 0), EPERM); FAILS(open("/dev/tty", 0), ENXIO)), 0) == 0);
    FAILS(tcsetpgrp(slave, 999999), ESRCH);
    FAILS(tcsetpgrp(slave, getppid()), EPERM);
    CHECK(ioctl(slave, TIOCNOTTY) == 0);
    FAILS(open("/dev/tty", O_RDWR), ENXIO);
    CHECK(open(ptsname(master), O_RDWR | O_NOCTTY) >= 0 && tcgetpgrp(master) == 0);
    CHECK(open(ptsname(master), O_RDWR) >= 0 && tcgetpgrp(master) == getpid());
}

static void settings(void) {
    char termios2[44], packet[8];
    lead();
    CHECK(ioctl(slave, _IOR('T', 0x2a, termios2), termios2) == 0 && ioctl(slave, _IOW('T', 0x2b, termios2), termios2) == 0);
    int peer = ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY);
    CHECK(ioctl(master, TIOCPKT, &(int){1}) == 0 && write(peer, "x", 1) == 1);
    CHECK(read(master, packet, sizeof packet) == 2 && packet[0] == TIOCPKT_DATA);
    block(SIGWINCH);
    CHECK(ioctl(master, TIOCSWINSZ, &(struct winsize){.ws_row = 9, .ws_col = 9}) == 0 && comes(SIGWINCH, 0));
}

static void keys(void) {
    char line[8];
    struct termios modes;
    lead();
    signal(SIGTTOU, SIG_IGN);
    pid_t job = JOB(for (;;) pause());
    CHECK(tcsetpgrp(slave, job) == 0 && write(master, "\032", 1) == 1 && stops_of(job, SIGTSTP));
    CHECK(kill(job, SIGCONT) == 0 && write(master, "\003", 1) == 1 && status_of(job, 0) == SIGINT);
    /* Neither a quoted key nor one in raw mode is a signal, which would kill us. */
    CHECK(tcsetpgrp(slave, getpid()) == 0 && write(master, "\026\003\n", 3) == 3 && read(slave, line, sizeof line) == 2);
    CHECK(tcgetattr(slave, &modes) == 0);
    cfmakeraw(&modes);
    CHECK(tcsetattr(slave, TCSANOW, &modes) == 0 && write(master, "\003", 1) == 1 && read(slave, line, sizeof line) == 1);
}

static void raw_reads(void) {
    char line[8];
    struct termios modes;
    CHECK(openpty(&master, &slave, 0, 0, 0) == 0 && tcgetattr(slave, &modes) == 0);
    cfmakeraw(&modes);
    modes.c_cc[VMIN] = 0, modes.c_cc[VTIME] = 1;
    CHECK(tcsetattr(slave, TCSANOW, &modes) == 0 && read(slave, line, sizeof line) == 0);
    modes.c_cc[VMIN] = 4;
    CHECK(tcsetattr(slave, TCSANOW, &modes) == 0 && write(master, "ab", 2) == 2 && read(slave, line, sizeof line) == 2);
    modes.c_cc[VTIME] = 0;
    CHECK(tcsetattr(slave, TCSANOW, &modes) == 0 && write(master, "ab", 2) == 2);
    CHILD(usleep(10000); CHECK(write(master, "cd", 2) == 2));
    CHECK(read(slave, line, sizeof line) == 4);
}

static void background(void) {
    char line[8];
    struct termios modes;
    lead();
    CHECK(tcgetattr(slave, &modes) == 0 && status_of(JOB(CHECK(write(slave, "x", 1) == 1)), 0) == 0);
    CHECK(status_of(JOB(signal(SIGTTIN, SIG_IGN); FAILS(read(slave, line, 1), EIO)), 0) == 0);
    modes.c_lflag |= TOSTOP;
    CHECK(tcsetattr(slave, TCSANOW, &modes) == 0);
    pid_t writer = JOB(CHECK(write(slave, "x", 1) == 1)), setter = JOB(tcsetattr(slave, TCSANOW, &modes));
    pid_t reader = JOB(CHECK(read(slave, line, sizeof line) == 3));
    CHECK(stops_of(writer, SIGTTOU) && stops_of(setter, SIGTTOU) && stops_of(reader, SIGTTIN));
    CHECK(kill(writer, SIGKILL) == 0 && kill(setter, SIGKILL) == 0);
    CHECK(tcsetpgrp(slave, reader) == 0 && kill(reader, SIGCONT) == 0 && write(master, "go\n", 3) == 3);
    CHECK(status_of(reader, 0) == 0);
    /* A leader's group is orphaned, so it is refused and not stopped. */
    FAILS(read(slave, line, 1), EIO);
    CHECK(raise(SIGTSTP) == 0);
}

static void hanging_up(void) {
    char byte;
    int news[2];
    pid_t leader = forkpty(&master, 0, 0, 0);
    if (leader == 0) {
        CHECK(write(1, "x", 1) == 1);
        for (;;) pause();
    }
    CHECK(read(master, &byte, 1) == 1 && close(master) == 0 && status_of(leader, 0) == SIGHUP);
    /* The end of a leader hangs up on the foreground group, and on a stopped group that it orphans. */
    CHECK(pipe(news) == 0);
    block(SIGHUP);
    leader = forkpty(&master, 0, 0, 0);
    if (leader == 0) {
        CHILD(CHECK(comes(SIGHUP, 0) && write(news[1], "f", 1) == 1));
        CHECK(stops_of(JOB(raise(SIGSTOP); CHECK(comes(SIGHUP, 0) && write(news[1], "s", 1) == 1)), SIGSTOP));
        exit(0);
    }
    CHECK(close(news[1]) == 0 && status_of(leader, 0) == 0 && read(news[0], &byte, 1) == 1 && read(news[0], &byte, 1) == 1);
}

MAIN {
    CASE(controlling);
    CASE(settings);
    CASE(keys);
    CASE(raw_reads);
    CASE(background);
    CASE(hanging_up);
}
