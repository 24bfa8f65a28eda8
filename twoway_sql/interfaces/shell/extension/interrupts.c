/* Ctrl-C during a call. The shell interrupts only its own connection, which is waiting for us. */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

#include "bridge.h"

/* A worker that is deep in compiled code does not unwind, and is killed after a second. */
enum { TICK_MICROSECONDS = 50000, GRACE_TICKS = 20 };

static atomic_bool pressed;
static struct sigaction shell_interrupt, shell_broken_pipe;
static pthread_t watcher;
static bool watching;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t ended = PTHREAD_COND_INITIALIZER;

static void on_interrupt(int number, siginfo_t *details, void *context) {
    pressed = true;
    if (shell_interrupt.sa_flags & SA_SIGINFO)
        shell_interrupt.sa_sigaction(number, details, context);
    else if (shell_interrupt.sa_handler != SIG_DFL && shell_interrupt.sa_handler != SIG_IGN)
        shell_interrupt.sa_handler(number);
}

static void wait_a_tick(void) {
    struct timeval now;
    gettimeofday(&now, NULL);
    long microseconds = now.tv_usec + TICK_MICROSECONDS;
    struct timespec until = {now.tv_sec + microseconds / 1000000, microseconds % 1000000 * 1000};
    pthread_cond_timedwait(&ended, &lock, &until);
}

static void *watch(void *connection) {
    pthread_mutex_lock(&lock);
    for (int ticks = 0; watching; wait_a_tick()) {
        if (!pressed) continue;
        if (ticks == 0) worker_signal(SIGTERM);
        if (ticks++ == GRACE_TICKS) worker_signal(SIGKILL);
        /* Every time, because a statement that is just starting forgets an interrupt. */
        duckdb.interrupt(connection);
    }
    pthread_mutex_unlock(&lock);
    return NULL;
}

void watch_interrupts(Connection *connection) {
    struct sigaction notice = {.sa_sigaction = on_interrupt, .sa_flags = SA_SIGINFO | SA_RESTART};
    struct sigaction ignore = {.sa_handler = SIG_IGN};
    pressed = false;
    sigaction(SIGINT, NULL, &shell_interrupt);
    sigaction(SIGINT, &notice, NULL);
    /* Writing to a worker that has died must not end the shell. */
    sigaction(SIGPIPE, &ignore, &shell_broken_pipe);
    pthread_mutex_lock(&lock);
    watching = !pthread_create(&watcher, NULL, watch, connection);
    pthread_mutex_unlock(&lock);
}

/* Returns whether Ctrl-C was pressed. */
bool end_watch(void) {
    pthread_mutex_lock(&lock);
    bool started = watching;
    watching = false;
    pthread_cond_signal(&ended);
    pthread_mutex_unlock(&lock);
    if (started) pthread_join(watcher, NULL);
    sigaction(SIGINT, &shell_interrupt, NULL);
    sigaction(SIGPIPE, &shell_broken_pipe, NULL);
    return pressed;
}
