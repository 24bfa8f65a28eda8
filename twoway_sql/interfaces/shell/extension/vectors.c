/* Columns to the worker, from it, and from one vector to another. ../columns.py and
 * ../arrow.py are the other end. The C API gives flat vectors only: row i is at place i. */
#include <stdlib.h>
#include <string.h>

#include "bridge.h"

/* The bytes that a value takes, or 0 where that varies or the type is not supported. */
static size_t width_of(unsigned id) {
    switch (id) {
    case BOOLEAN: case TINYINT: case UTINYINT:
        return 1;
    case SMALLINT: case USMALLINT:
        return 2;
    case INTEGER: case UINTEGER: case FLOAT: case DATE:
        return 4;
    case BIGINT: case UBIGINT: case DOUBLE: case TIME: case TIMESTAMP: case TIMESTAMP_S:
    case TIMESTAMP_MS: case TIMESTAMP_NS: case TIMESTAMP_TZ:
        return 8;
    case HUGEINT: case UHUGEINT: case INTERVAL: case UUID:
        return 16;
    default:
        return 0;
    }
}

static size_t width(Type *type) {
    unsigned id = duckdb.get_type_id(type);
    return width_of(id == DECIMAL ? duckdb.decimal_internal_type(type) : id);
}

static bool is_valid(const uint64_t *validity, uint64_t row) {
    return !validity || (validity[row / 64] >> row % 64 & 1);
}

static void set_null(Vector *vector, uint64_t row) {
    duckdb.vector_ensure_validity_writable(vector);
    duckdb.vector_get_validity(vector)[row / 64] &= ~((uint64_t)1 << row % 64);
}

/* NULL is read as empty text. */
const char *text_at(Vector *vector, uint64_t row, size_t *size) {
    const Text *text = (const Text *)duckdb.vector_get_data(vector) + row;
    *size = is_valid(duckdb.vector_get_validity(vector), row) ? text->length : 0;
    return *size <= INLINE_TEXT ? (const char *)text + offsetof(Text, prefix) : text->pointer;
}

static void send_labels(Vector *vector, Type *type, uint64_t rows) {
    const void *codes = duckdb.vector_get_data(vector);
    const uint64_t *validity = duckdb.vector_get_validity(vector);
    size_t size = width_of(duckdb.enum_internal_type(type));
    for (uint64_t row = 0; row < rows; row++) {
        uint64_t code = size == 1   ? ((const uint8_t *)codes)[row]
                        : size == 2 ? ((const uint16_t *)codes)[row]
                                    : ((const uint32_t *)codes)[row];
        char *label = is_valid(validity, row) ? duckdb.enum_dictionary_value(type, code) : NULL;
        send_string(label ? label : "");
        duckdb.free(label);
    }
}

void send_vector(Vector *vector, uint64_t rows) {
    Type *type = duckdb.vector_get_column_type(vector);
    unsigned id = duckdb.get_type_id(type);
    const uint64_t *validity = duckdb.vector_get_validity(vector);
    send_number(id);
    send_text((const char *)validity, validity ? (rows + 63) / 64 * sizeof *validity : 0);
    if (id == VARCHAR || id == BLOB) {
        for (uint64_t row = 0; row < rows; row++) {
            size_t size;
            const char *text = text_at(vector, row, &size);
            send_text(text, size);
        }
    } else if (id == ENUM) {
        send_labels(vector, type, rows);
    } else if (id == LIST || id == MAP) {
        uint64_t size = duckdb.list_vector_get_size(vector);
        send_text(duckdb.vector_get_data(vector), rows * sizeof(ListEntry));
        send_number(size);
        send_vector(duckdb.list_vector_get_child(vector), size);
    } else if (id == STRUCT) {
        uint64_t fields = duckdb.struct_type_child_count(type);
        send_number(fields);
        for (uint64_t field = 0; field < fields; field++) {
            char *name = duckdb.struct_type_child_name(type, field);
            send_string(name);
            duckdb.free(name);
            send_vector(duckdb.struct_vector_get_child(vector, field), rows);
        }
    } else {
        if (id == DECIMAL) send_number(duckdb.decimal_scale(type));
        size_t size = rows * width(type);
        send_text(size ? duckdb.vector_get_data(vector) : NULL, size);
    }
    duckdb.destroy_logical_type(&type);
}

/* `scratch` has room for rows + 1 numbers: where each text starts, and where the last ends. */
static void receive_texts(Vector *vector, uint64_t rows, uint64_t *scratch) {
    receive_bytes(scratch, (rows + 1) * sizeof *scratch);
    char *texts = receive_string();
    for (uint64_t row = 0; texts && row < rows; row++) {
        const char *text = texts + (scratch[row] - scratch[0]);
        duckdb.vector_assign_string_element_len(vector, row, text, scratch[row + 1] - scratch[row]);
    }
    free(texts);
}

void receive_vector(Vector *vector, uint64_t rows) {
    Type *type = duckdb.vector_get_column_type(vector);
    uint64_t *scratch = malloc((rows + 1) * sizeof *scratch);
    if (scratch && duckdb.get_type_id(type) == VARCHAR) {
        receive_texts(vector, rows, scratch);
    } else if (scratch && receive_number() == rows * width(type)) {
        receive_bytes(duckdb.vector_get_data(vector), rows * width(type));
    } else {
        worker_abandon();
    }
    /* Then one byte a row that says whether it is NULL, or none if no row is. */
    if (receive_number()) {
        receive_bytes(scratch, rows);
        for (uint64_t row = 0; row < rows; row++)
            if (((const char *)scratch)[row]) set_null(vector, row);
    }
    free(scratch);
    duckdb.destroy_logical_type(&type);
}

static bool copy_lists(Vector *source, uint64_t from, Vector *target, uint64_t to, uint64_t rows) {
    const ListEntry *entries = duckdb.vector_get_data(source);
    const uint64_t *validity = duckdb.vector_get_validity(source);
    for (uint64_t row = 0; row < rows; row++) {
        ListEntry entry = is_valid(validity, from + row) ? entries[from + row] : (ListEntry){0, 0};
        uint64_t end = duckdb.list_vector_get_size(target);
        if (duckdb.list_vector_reserve(target, end + entry.length) ||
            duckdb.list_vector_set_size(target, end + entry.length) ||
            !copy_vector(duckdb.list_vector_get_child(source), entry.offset,
                         duckdb.list_vector_get_child(target), end, entry.length))
            return false;
        ((ListEntry *)duckdb.vector_get_data(target))[to + row] = (ListEntry){end, entry.length};
    }
    return true;
}

/* False if the two types differ, or are not supported. */
bool copy_vector(Vector *source, uint64_t from, Vector *target, uint64_t to, uint64_t rows) {
    Type *type = duckdb.vector_get_column_type(source);
    Type *wanted = duckdb.vector_get_column_type(target);
    unsigned id = duckdb.get_type_id(type);
    size_t size = width(type);
    bool copied = id == duckdb.get_type_id(wanted) && size == width(wanted);
    if (copied && id == STRUCT) {
        uint64_t fields = duckdb.struct_type_child_count(type);
        copied = fields == duckdb.struct_type_child_count(wanted);
        for (uint64_t field = 0; copied && field < fields; field++)
            copied = copy_vector(duckdb.struct_vector_get_child(source, field), from,
                                 duckdb.struct_vector_get_child(target, field), to, rows);
    } else if (copied && id == LIST) {
        copied = copy_lists(source, from, target, to, rows);
    } else if (copied && (id == VARCHAR || id == BLOB)) {
        for (uint64_t row = 0; row < rows; row++) {
            const char *text = text_at(source, from + row, &size);
            duckdb.vector_assign_string_element_len(target, to + row, text, size);
        }
    } else if (copied && rows) {
        copied = size > 0;
        if (copied)
            memcpy((char *)duckdb.vector_get_data(target) + to * size,
                   (const char *)duckdb.vector_get_data(source) + from * size, rows * size);
    }
    const uint64_t *validity = duckdb.vector_get_validity(source);
    for (uint64_t row = 0; copied && validity && row < rows; row++)
        if (!is_valid(validity, from + row)) set_null(target, to + row);
    duckdb.destroy_logical_type(&type);
    duckdb.destroy_logical_type(&wanted);
    return copied;
}
