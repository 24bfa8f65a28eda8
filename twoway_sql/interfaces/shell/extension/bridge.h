/* What the extension's files offer one another. ../channel.py describes the messages. */
#ifndef TWOWAY_BRIDGE_H
#define TWOWAY_BRIDGE_H

#include <stddef.h>

#include "api.h"

/* worker.c: the Python process and the pipes to it. After one failure, nothing more is sent,
 * everything received is zero, and worker_ok is false until the worker is started again. */
bool worker_start(const char *python, const char *program);
bool worker_ok(void);
void worker_abandon(void);
void worker_signal(int number);
int worker_stop(void);
void send_bytes(const void *bytes, size_t size);
void send_number(uint64_t number);
void send_text(const char *text, size_t size);
void send_string(const char *string);
void receive_bytes(void *bytes, size_t size);
uint64_t receive_number(void);
char *receive_string(void);

/* vectors.c: columns to the worker, from it, and from one vector to another. */
const char *text_at(Vector *vector, uint64_t row, size_t *size);
void send_vector(Vector *vector, uint64_t rows);
void receive_vector(Vector *vector, uint64_t rows);
bool copy_vector(Vector *source, uint64_t from, Vector *target, uint64_t to, uint64_t rows);

/* serve.c: runs the worker's statements until it names the query that gives its reply. That is
 * returned, for the caller to free; NULL if the worker is lost. */
char *serve(Connection *connection);

/* interrupts.c: between these two, Ctrl-C stops the worker and the connection's query. */
void watch_interrupts(Connection *connection);
bool end_watch(void);

#endif
