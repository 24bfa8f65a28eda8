/* The part of DuckDB's stable C API (v1.5.6) that the extension uses.
 *
 * DuckDB hands an extension an array of function pointers, whose order is frozen for each
 * version of the API. Each line of FUNCTIONS gives a place in that array and the function there,
 * named as in DuckDB's documentation without the prefix duckdb_. */
#ifndef TWOWAY_API_H
#define TWOWAY_API_H

#include <stdbool.h>
#include <stdint.h>

#define API_VERSION "v1.5.6"

typedef struct Appender Appender;
typedef struct Chunk Chunk;
typedef struct Connection Connection;
typedef struct Database Database;
typedef struct Info Info;
typedef struct Scalar Scalar;
typedef struct Type Type;
typedef struct Vector Vector;

typedef struct {
    uint64_t counts[3];
    void *pointers[3];
} Result;

typedef struct {
    uint64_t offset, length;
} ListEntry;

/* Text of up to INLINE_TEXT bytes is stored from `prefix` on, in place of the pointer. */
enum { INLINE_TEXT = 12 };
typedef struct {
    uint32_t length;
    char prefix[4];
    const char *pointer;
} Text;

typedef struct {
    void (*set_error)(Info *, const char *);
    Database **(*get_database)(Info *);
    const void *(*get_api)(Info *, const char *);
} Access;

enum {
    BOOLEAN = 1, TINYINT, SMALLINT, INTEGER, BIGINT, UTINYINT, USMALLINT, UINTEGER, UBIGINT,
    FLOAT, DOUBLE, TIMESTAMP, DATE, TIME, INTERVAL, HUGEINT, VARCHAR, BLOB, DECIMAL,
    TIMESTAMP_S, TIMESTAMP_MS, TIMESTAMP_NS, ENUM, LIST, STRUCT, MAP, UUID,
    TIMESTAMP_TZ = 31, UHUGEINT
};

/* Those that return int return 0 for success. */
#define FUNCTIONS(X) \
    X(3, int, connect, (Database *, Connection **)) \
    X(4, void, interrupt, (Connection *)) \
    X(6, void, disconnect, (Connection **)) \
    X(13, int, query, (Connection *, const char *, Result *)) \
    X(14, void, destroy_result, (Result *)) \
    X(15, const char *, column_name, (Result *, uint64_t)) \
    X(18, Type *, column_logical_type, (Result *, uint64_t)) \
    X(19, uint64_t, column_count, (Result *)) \
    X(21, const char *, result_error, (Result *)) \
    X(25, void, free, (void *)) \
    X(26, uint64_t, vector_size, (void)) \
    X(156, Type *, create_logical_type, (unsigned)) \
    X(166, unsigned, get_type_id, (Type *)) \
    X(168, uint8_t, decimal_scale, (Type *)) \
    X(169, unsigned, decimal_internal_type, (Type *)) \
    X(170, unsigned, enum_internal_type, (Type *)) \
    X(172, char *, enum_dictionary_value, (Type *, uint64_t)) \
    X(178, uint64_t, struct_type_child_count, (Type *)) \
    X(179, char *, struct_type_child_name, (Type *, uint64_t)) \
    X(184, void, destroy_logical_type, (Type **)) \
    X(186, Chunk *, create_data_chunk, (Type **, uint64_t)) \
    X(187, void, destroy_data_chunk, (Chunk **)) \
    X(188, void, data_chunk_reset, (Chunk *)) \
    X(189, uint64_t, data_chunk_get_column_count, (Chunk *)) \
    X(190, Vector *, data_chunk_get_vector, (Chunk *, uint64_t)) \
    X(191, uint64_t, data_chunk_get_size, (Chunk *)) \
    X(192, void, data_chunk_set_size, (Chunk *, uint64_t)) \
    X(193, Type *, vector_get_column_type, (Vector *)) \
    X(194, void *, vector_get_data, (Vector *)) \
    X(195, uint64_t *, vector_get_validity, (Vector *)) \
    X(196, void, vector_ensure_validity_writable, (Vector *)) \
    X(198, void, vector_assign_string_element_len, (Vector *, uint64_t, const char *, uint64_t)) \
    X(199, Vector *, list_vector_get_child, (Vector *)) \
    X(200, uint64_t, list_vector_get_size, (Vector *)) \
    X(201, int, list_vector_set_size, (Vector *, uint64_t)) \
    X(202, int, list_vector_reserve, (Vector *, uint64_t)) \
    X(203, Vector *, struct_vector_get_child, (Vector *, uint64_t)) \
    X(209, Scalar *, create_scalar_function, (void)) \
    X(210, void, destroy_scalar_function, (Scalar **)) \
    X(211, void, scalar_function_set_name, (Scalar *, const char *)) \
    X(214, void, scalar_function_set_volatile, (Scalar *)) \
    X(215, void, scalar_function_add_parameter, (Scalar *, Type *)) \
    X(216, void, scalar_function_set_return_type, (Scalar *, Type *)) \
    X(218, void, scalar_function_set_function, (Scalar *, void (*)(Info *, Chunk *, Vector *))) \
    X(219, int, register_scalar_function, (Connection *, Scalar *)) \
    X(221, void, scalar_function_set_error, (Info *, const char *)) \
    X(282, int, appender_create_ext, \
      (Connection *, const char *, const char *, const char *, Appender **)) \
    X(283, uint64_t, appender_column_count, (Appender *)) \
    X(284, Type *, appender_column_type, (Appender *, uint64_t)) \
    X(285, const char *, appender_error, (Appender *)) \
    X(286, int, appender_flush, (Appender *)) \
    X(288, int, appender_destroy, (Appender **)) \
    X(291, int, append_data_chunk, (Appender *, Chunk *)) \
    X(306, Chunk *, fetch_chunk, (Result)) \
    X(511, void, scalar_function_set_bind, (Scalar *, void (*)(Info *))) \
    X(514, void, scalar_function_set_bind_data, (Info *, void *, void (*)(void *))) \
    X(519, void, scalar_function_set_bind_data_copy, (Info *, void *(*)(void *)))

typedef struct {
#define MEMBER(place, returns, name, parameters) returns (*name) parameters;
    FUNCTIONS(MEMBER)
#undef MEMBER
} Api;

extern Api duckdb;

#endif
