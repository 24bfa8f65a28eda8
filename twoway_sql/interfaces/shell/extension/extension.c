/* The extension: scalar functions that hand a macro's request to the Python worker, and serve
 * that worker on a second connection. ../startup.py gives the settings that are read here. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bridge.h"

enum { MESSAGE_SIZE = 1024 };

Api duckdb;

/* The API lends the database only while the extension loads, so one connection serves all calls,
 * one at a time. */
static Connection *side;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static const char *python, *program, *reset_query, *checkpoint_query;
static int anchors;

static void run_quietly(const char *statement) {
    Result result;
    duckdb.query(side, statement, &result);
    duckdb.destroy_result(&result);
}

/* Runs the statements that a query gives, one a row. One that fails does not stop the others. */
static void run_each(const char *query) {
    Result result;
    bool failed = duckdb.query(side, query, &result);
    for (Chunk *chunk; !failed && (chunk = duckdb.fetch_chunk(result));) {
        for (uint64_t row = 0; row < duckdb.data_chunk_get_size(chunk); row++) {
            size_t size;
            const char *text = text_at(duckdb.data_chunk_get_vector(chunk, 0), row, &size);
            char *statement = strndup(text, size);
            if (statement) run_quietly(statement);
            free(statement);
        }
        duckdb.destroy_data_chunk(&chunk);
    }
    duckdb.destroy_result(&result);
}

static void copy_reply(const char *query, Vector *output, uint64_t row, char *error) {
    Result result;
    Chunk *chunk = duckdb.query(side, query, &result) ? NULL : duckdb.fetch_chunk(result);
    if (!chunk || !copy_vector(duckdb.data_chunk_get_vector(chunk, 0), 0, output, row, 1)) {
        const char *reason = duckdb.result_error(&result);
        snprintf(error, MESSAGE_SIZE, "The fit's main table could not be returned. %s",
                 reason ? reason : "Its columns are not of the declared types.");
    }
    duckdb.destroy_data_chunk(&chunk);
    duckdb.destroy_result(&result);
}

static void explain_loss(int status, char *error) {
    bool killed = WIFSIGNALED(status);
    snprintf(error, MESSAGE_SIZE,
             "The Python worker of twoway_sql ended with %s %d before it replied.%s The next call "
             "starts a new one.",
             killed ? "signal" : "exit status", killed ? WTERMSIG(status) : WEXITSTATUS(status),
             killed ? " It may have run out of memory." : "");
}

static void call_worker(Vector *requests, Vector *output, uint64_t row, char *error) {
    /* The shell's .cd moves only the shell, and the worker opens files too. */
    char *folder = getcwd(NULL, 0);
    if (!folder || !worker_start(python, program)) {
        snprintf(error, MESSAGE_SIZE, "twoway_sql cannot start %s in the current folder: %s.",
                 python, strerror(errno));
        free(folder);
        return;
    }
    watch_interrupts(side);
    size_t size;
    const char *request = text_at(requests, row, &size);
    send_string(folder);
    send_text(request, size);
    char *reply = serve(side);
    if (reply) copy_reply(reply, output, row, error);
    if (end_watch()) {
        worker_stop();
        snprintf(error, MESSAGE_SIZE, "Interrupted.");
    } else if (!reply) {
        explain_loss(worker_stop(), error);
    }
    /* However the call ended, the next finds the connection as a new one would be. */
    run_quietly("ROLLBACK");
    run_each(reset_query);
    free(reply);
    free(folder);
}

static void call(Info *info, Chunk *input, Vector *output) {
    char error[MESSAGE_SIZE] = "";
    pthread_mutex_lock(&turn);
    if (!side) strcpy(error, "twoway_sql has left this session. Start twoway-sql shell again.");
    for (uint64_t row = 0; !*error && row < duckdb.data_chunk_get_size(input); row++)
        call_worker(duckdb.data_chunk_get_vector(input, 0), output, row, error);
    pthread_mutex_unlock(&turn);
    if (*error) duckdb.scalar_function_set_error(info, error);
}

/* Each column of the query gives the name of a function, and the type that it returns. */
static bool register_calls(const char *query) {
    Result result;
    bool failed = duckdb.query(side, query, &result);
    Type *text = duckdb.create_logical_type(VARCHAR);
    for (uint64_t column = 0; !failed && column < duckdb.column_count(&result); column++) {
        Type *returns = duckdb.column_logical_type(&result, column);
        Scalar *function = duckdb.create_scalar_function();
        duckdb.scalar_function_set_name(function, duckdb.column_name(&result, column));
        duckdb.scalar_function_add_parameter(function, text);
        duckdb.scalar_function_set_return_type(function, returns);
        duckdb.scalar_function_set_volatile(function);
        duckdb.scalar_function_set_function(function, call);
        failed = duckdb.register_scalar_function(side, function);
        duckdb.destroy_scalar_function(&function);
        duckdb.destroy_logical_type(&returns);
    }
    duckdb.destroy_logical_type(&text);
    duckdb.destroy_result(&result);
    return !failed;
}

/* Our connection would keep the database open, with its lock and its log, after the shell has
 * closed it, and the API gives no notice of that. So the shell's session holds a prepared call of
 * the anchor, and we leave when DuckDB frees the last copy of what that call was bound to. */
static void release_anchor(void *anchor) {
    (void)anchor;
    if (--anchors) return;
    worker_stop();
    duckdb.disconnect(&side);
}

static void *hold_anchor(void *anchor) {
    anchors++;
    return anchor;
}

static void bind_anchor(Info *info) {
    duckdb.scalar_function_set_bind_data(info, hold_anchor(&anchors), release_anchor);
    duckdb.scalar_function_set_bind_data_copy(info, hold_anchor);
}

static void call_anchor(Info *info, Chunk *input, Vector *output) {
    (void)input;
    (void)output;
    duckdb.scalar_function_set_error(info, "__twoway_anchor is not meant to be run.");
}

static bool register_anchor(void) {
    Type *returns = duckdb.create_logical_type(BOOLEAN);
    Scalar *function = duckdb.create_scalar_function();
    duckdb.scalar_function_set_name(function, "__twoway_anchor");
    duckdb.scalar_function_set_return_type(function, returns);
    duckdb.scalar_function_set_volatile(function);
    duckdb.scalar_function_set_bind(function, bind_anchor);
    duckdb.scalar_function_set_function(function, call_anchor);
    bool failed = duckdb.register_scalar_function(side, function);
    duckdb.destroy_scalar_function(&function);
    duckdb.destroy_logical_type(&returns);
    return !failed;
}

static void *checkpoint(void *unused) {
    run_each(checkpoint_query);
    return unused;
}

/* After an error in -c, or .exit with a status, the 1.5 shell exits without closing the database.
 * It also exits inside its handler at a third Ctrl-C, where a statement could deadlock. */
static void leave_tidily(void) {
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    if (!side || sigismember(&blocked, SIGINT) || pthread_mutex_trylock(&turn)) return;
    worker_stop();
    /* On a new thread, because exit has already destroyed DuckDB's caches on this one. */
    pthread_t thread;
    if (!pthread_create(&thread, NULL, checkpoint, NULL)) pthread_join(thread, NULL);
    pthread_mutex_unlock(&turn);
}

/* From the environment or, since a script cannot set that, from a view that the script has made. */
static const char *setting(const char *name) {
    const char *value = getenv(name);
    if (value) return value;
    char query[MESSAGE_SIZE];
    snprintf(query, sizeof query, "SELECT %s FROM __twoway_shell.main.settings", name);
    Result result;
    Chunk *chunk = duckdb.query(side, query, &result) ? NULL : duckdb.fetch_chunk(result);
    if (chunk) {
        size_t size;
        const char *text = text_at(duckdb.data_chunk_get_vector(chunk, 0), 0, &size);
        value = strndup(text, size);
    }
    duckdb.destroy_data_chunk(&chunk);
    duckdb.destroy_result(&result);
    return value;
}

__attribute__((visibility("default"))) bool twoway_shell_init_c_api(Info *info, Access *access) {
    void (*const *table)(void) = access->get_api(info, API_VERSION);
    if (!table) return false;
#define LOOK_UP(place, returns, name, parameters) duckdb.name = (returns(*) parameters)table[place];
    FUNCTIONS(LOOK_UP)
#undef LOOK_UP

    const char *misuse =
        "This extension is loaded once, by the command twoway-sql shell or by the script that "
        "twoway-sql install --init writes.";
    if (side) {
        access->set_error(info, misuse);
        return false;
    }
    Database **database = access->get_database(info);
    if (database && !duckdb.connect(*database, &side)) {
        const char *calls = setting("TWOWAY_SHELL_CALLS");
        python = setting("TWOWAY_SHELL_PYTHON");
        program = setting("TWOWAY_SHELL_PROGRAM");
        reset_query = setting("TWOWAY_SHELL_RESET");
        checkpoint_query = setting("TWOWAY_SHELL_CHECKPOINT");
        if (!calls || !python || !program || !reset_query || !checkpoint_query) {
            duckdb.disconnect(&side);
            access->set_error(info, misuse);
            return false;
        }
        if (register_calls(calls) && register_anchor()) {
            atexit(leave_tidily);
            return true;
        }
    }
    duckdb.disconnect(&side);
    access->set_error(info, "The functions of twoway_sql could not be registered.");
    return false;
}
