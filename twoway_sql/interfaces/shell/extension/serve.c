/* Runs the worker's statements. ../channel.py describes the messages. */
#include <stdlib.h>

#include "bridge.h"

enum { RUN = 1, FETCH, APPEND, REPLY };

static void send_outcome(bool failed, const char *error) {
    send_string(!failed ? "" : error && *error ? error : "DuckDB gave no reason.");
}

static void run(Connection *connection, Result *result) {
    char *statement = receive_string();
    if (!statement) return;
    duckdb.destroy_result(result);
    bool failed = duckdb.query(connection, statement, result);
    free(statement);
    send_outcome(failed, duckdb.result_error(result));
    if (failed) return;
    uint64_t columns = duckdb.column_count(result);
    send_number(columns);
    for (uint64_t column = 0; column < columns; column++)
        send_string(duckdb.column_name(result, column));
}

static void fetch(Result *result) {
    uint64_t wanted = receive_number(), sent = 0;
    Chunk *chunk;
    while (sent < wanted && worker_ok() && (chunk = duckdb.fetch_chunk(*result))) {
        uint64_t rows = duckdb.data_chunk_get_size(chunk);
        if (rows) send_number(rows);
        for (uint64_t column = 0; rows && column < duckdb.column_count(result); column++)
            send_vector(duckdb.data_chunk_get_vector(chunk, column), rows);
        duckdb.destroy_data_chunk(&chunk);
        sent += rows;
    }
    send_number(0);
    /* A fetch that fails looks like the end of the rows. */
    const char *error = duckdb.result_error(result);
    send_outcome(error != NULL, error);
    if (sent < wanted) duckdb.destroy_result(result);
}

static Chunk *chunk_for(Appender *appender) {
    uint64_t columns = duckdb.appender_column_count(appender);
    Type **types = calloc(columns, sizeof *types);
    if (!types) return NULL;
    for (uint64_t i = 0; i < columns; i++) types[i] = duckdb.appender_column_type(appender, i);
    Chunk *chunk = duckdb.create_data_chunk(types, columns);
    for (uint64_t i = 0; i < columns; i++) duckdb.destroy_logical_type(&types[i]);
    free(types);
    return chunk;
}

/* After a failure the rest is still read, so that the next message is found. */
static bool append_chunks(Appender *appender, Chunk *chunk) {
    bool failed = false;
    for (uint64_t rows; (rows = receive_number());) {
        if (rows > duckdb.vector_size()) {
            worker_abandon();
            break;
        }
        duckdb.data_chunk_reset(chunk);
        for (uint64_t column = 0; column < duckdb.data_chunk_get_column_count(chunk); column++)
            receive_vector(duckdb.data_chunk_get_vector(chunk, column), rows);
        duckdb.data_chunk_set_size(chunk, rows);
        failed = failed || !worker_ok() || duckdb.append_data_chunk(appender, chunk);
    }
    return !failed && !duckdb.appender_flush(appender);
}

static void append(Connection *connection) {
    char *table = receive_string();
    if (!table) return;
    Appender *appender = NULL;
    Chunk *chunk = NULL;
    if (!duckdb.appender_create_ext(connection, "temp", "main", table, &appender))
        chunk = chunk_for(appender);
    send_outcome(!chunk, duckdb.appender_error(appender));
    if (chunk) {
        send_number(duckdb.vector_size());
        bool failed = !append_chunks(appender, chunk);
        send_outcome(failed, duckdb.appender_error(appender));
    }
    duckdb.destroy_data_chunk(&chunk);
    duckdb.appender_destroy(&appender);
    free(table);
}

char *serve(Connection *connection) {
    Result result = {{0}, {0}};
    char *reply = NULL;
    while (!reply && worker_ok()) {
        switch (receive_number()) {
        case RUN: run(connection, &result); break;
        case FETCH: fetch(&result); break;
        case APPEND: append(connection); break;
        case REPLY: reply = receive_string(); break;
        default: worker_abandon();
        }
    }
    duckdb.destroy_result(&result);
    return reply;
}
