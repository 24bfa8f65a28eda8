/* The Python worker: starting it, ending it, and the two pipes that lead to it. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bridge.h"

#ifdef __APPLE__
#include <crt_externs.h>
#define environ (*_NSGetEnviron())
#else
extern char **environ;
#endif

/* The worker reads descriptor 3 and writes 4. Ours lie higher, so that making those two cannot
 * overwrite one of them. */
enum { WORKER_READS = 3, WORKER_WRITES = 4, FIRST_FREE = 10 };
enum { BUFFER_SIZE = 1 << 16, PIPE_SIZE = 1 << 20, GRACE_MS = 1000, NAP_MS = 5 };

static pid_t worker;
static int input = -1, output = -1;
static bool ok;
static char unsent[BUFFER_SIZE];
static size_t unsent_size;

static bool open_pipe(int ends[2]) {
    int low[2];
    if (pipe(low)) return false;
    for (int i = 0; i < 2; i++) {
        ends[i] = fcntl(low[i], F_DUPFD_CLOEXEC, FIRST_FREE);
        close(low[i]);
    }
#ifdef F_SETPIPE_SZ
    fcntl(ends[0], F_SETPIPE_SZ, PIPE_SIZE);
#endif
    return ends[0] >= 0 && ends[1] >= 0;
}

static void close_pipes(void) {
    close(input);
    close(output);
    input = output = -1;
    unsent_size = 0;
    ok = false;
}

static int spawn(const char *python, const char *program, int reads, int writes) {
    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    /* The shell's script and its results are not the worker's to touch. */
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&files, STDERR_FILENO, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, reads, WORKER_READS);
    posix_spawn_file_actions_adddup2(&files, writes, WORKER_WRITES);

    /* A terminal sends Ctrl-C to the worker too, also when it is meant for another query. */
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGINT);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &blocked);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

    char *arguments[] = {(char *)python, "-c", (char *)program, NULL};
    int error = posix_spawn(&worker, python, &files, &attributes, arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    return error;
}

/* Does nothing if the worker of an earlier call is alive. On failure, errno says why. */
bool worker_start(const char *python, const char *program) {
    if (worker && waitpid(worker, NULL, WNOHANG) == 0) return true;
    close_pipes();
    int down[2] = {-1, -1}, up[2] = {-1, -1};
    int error = open_pipe(down) && open_pipe(up) ? spawn(python, program, down[0], up[1]) : EMFILE;
    close(down[0]);
    close(up[1]);
    input = up[0];
    output = down[1];
    ok = !error;
    if (error) worker = 0;
    errno = error;
    return ok;
}

bool worker_ok(void) { return ok; }

void worker_abandon(void) { ok = false; }

void worker_signal(int number) {
    if (worker) kill(worker, number);
}

/* Closed pipes tell the worker to leave. Returns its status, as waitpid gives it. */
int worker_stop(void) {
    int status = 0;
    close_pipes();
    for (int waited = 0; worker && waitpid(worker, &status, WNOHANG) == 0; waited += NAP_MS) {
        if (waited >= GRACE_MS) kill(worker, SIGKILL);
        poll(NULL, 0, NAP_MS);
    }
    worker = 0;
    return status;
}

static void write_all(const char *bytes, size_t size) {
    while (ok && size) {
        ssize_t done = write(output, bytes, size);
        if (done < 0 && errno == EINTR) continue;
        if (done <= 0) {
            ok = false;
            return;
        }
        bytes += done;
        size -= (size_t)done;
    }
}

static void flush(void) {
    write_all(unsent, unsent_size);
    unsent_size = 0;
}

void send_bytes(const void *bytes, size_t size) {
    if (size > BUFFER_SIZE - unsent_size) flush();
    if (size > BUFFER_SIZE) {
        write_all(bytes, size);
    } else if (size) {
        memcpy(unsent + unsent_size, bytes, size);
        unsent_size += size;
    }
}

void send_number(uint64_t number) { send_bytes(&number, sizeof number); }

void send_text(const char *text, size_t size) {
    send_number(size);
    send_bytes(text, size);
}

void send_string(const char *string) { send_text(string, strlen(string)); }

/* The two sides take turns, so waiting for the worker is the moment to send what is buffered. */
void receive_bytes(void *bytes, size_t size) {
    char *next = bytes;
    flush();
    while (ok && size) {
        ssize_t done = read(input, next, size);
        if (done < 0 && errno == EINTR) continue;
        if (done <= 0) {
            ok = false;
            break;
        }
        next += done;
        size -= (size_t)done;
    }
    if (!ok && size) memset(next, 0, size);
}

uint64_t receive_number(void) {
    uint64_t number;
    receive_bytes(&number, sizeof number);
    return ok ? number : 0;
}

/* NULL unless all of it arrived: half of a statement may be a valid one. */
char *receive_string(void) {
    uint64_t size = receive_number();
    char *string = size < SIZE_MAX ? calloc(size + 1, 1) : NULL;
    if (string) receive_bytes(string, size);
    if (string && ok) return string;
    ok = false;
    free(string);
    return NULL;
}
