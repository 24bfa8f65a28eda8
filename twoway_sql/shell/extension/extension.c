/* The extension: scalar functions that hand a macro's request to the Python worker, and serve
 * that worker on a second connection. ../startup.py sets the variables that are read here. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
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
static const char *python, *program, *reset_query;
static int anchors;

/* Leaves the connection as a new one would be, however the call ended. */
static void reset_session(void) {
    Result result;
    duckdb.query(side, "ROLLBACK", &result);
    duckdb.destroy_result(&result);
    Chunk *chunk = duckdb.query(side, reset_query, &result) ? NULL : duckdb.fetch_chunk(result);
    duckdb.destroy_result(&result);
    if (!chunk) return;
    size_t size;
    const char *text = text_at(duckdb.data_chunk_get_vector(chunk, 0), 0, &size);
    char *statements = strndup(text, size);
    duckdb.destroy_data_chunk(&chunk);
    if (statements) duckdb.query(side, statements, &result);
    duckdb.destroy_result(&result);
    free(statements);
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
    reset_session();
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
 * closed it, and the API has no notice of that. So the shell's session holds a prepared statement
 * on the anchor, a table function, and we leave when DuckDB frees that statement. */
static void release_anchor(void *unused) {
    (void)unused;
    if (--anchors) return;
    worker_stop();
    duckdb.disconnect(&side);
}

static void bind_anchor(Info *info) {
    Type *type = duckdb.create_logical_type(BOOLEAN);
    duckdb.bind_add_result_column(info, "anchor", type);
    duckdb.destroy_logical_type(&type);
    anchors++;
    duckdb.bind_set_bind_data(info, &anchors, release_anchor);
}

static void start_anchor(Info *info) { (void)info; }

static void scan_anchor(Info *info, Chunk *output) {
    (void)info;
    duckdb.data_chunk_set_size(output, 0);
}

static bool register_anchor(void) {
    TableFunction *function = duckdb.create_table_function();
    duckdb.table_function_set_name(function, "__twoway_anchor");
    duckdb.table_function_set_bind(function, bind_anchor);
    duckdb.table_function_set_init(function, start_anchor);
    duckdb.table_function_set_function(function, scan_anchor);
    bool failed = duckdb.register_table_function(side, function);
    duckdb.destroy_table_function(&function);
    return !failed;
}

__attribute__((visibility("default"))) bool twoway_shell_init_c_api(Info *info, Access *access) {
    void (*const *table)(void) = access->get_api(info, API_VERSION);
    if (!table) return false;
#define LOOK_UP(place, returns, name, parameters) duckdb.name = (returns(*) parameters)table[place];
    FUNCTIONS(LOOK_UP)
#undef LOOK_UP

    const char *calls = getenv("TWOWAY_SHELL_CALLS");
    python = getenv("TWOWAY_SHELL_PYTHON");
    program = getenv("TWOWAY_SHELL_PROGRAM");
    reset_query = getenv("TWOWAY_SHELL_RESET");
    if (side || !calls || !python || !program || !reset_query) {
        access->set_error(info, "This extension is loaded once, by the command twoway-sql shell.");
        return false;
    }
    Database **database = access->get_database(info);
    if (database && !duckdb.connect(*database, &side) && register_calls(calls) && register_anchor())
        return true;
    duckdb.disconnect(&side);
    access->set_error(info, "The functions of twoway_sql could not be registered.");
    return false;
}
