// Write a Penstock plugin as plain C functions, each of which sees one message or one row.
//
// Define `penstock_plugin`, and give each function one of the five callbacks. A callback returns
// NULL, or a reason that rejects the message (filters and parsers) or fails the statement (the
// others). What it wrote before that is forgotten. No call may depend on an earlier one, but
// through `penstock_get` and `penstock_put`.

#ifndef PENSTOCK_H
#define PENSTOCK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Text is UTF-8, and has no zero after it. `data` is NULL for SQL's NULL.
typedef struct {
    const char *data;
    size_t size;
} penstock_bytes;

typedef enum {
    PENSTOCK_TEXT,
    PENSTOCK_BYTES,
    PENSTOCK_INTEGER,
    PENSTOCK_FLOAT,
    PENSTOCK_BOOLEAN,
} penstock_type;

// Read the member that its type names.
typedef struct {
    bool is_null;
    penstock_bytes bytes;
    int64_t integer;
    double real;
    bool boolean;
} penstock_value;

// A named parameter or a positional argument. A list of them ends with `{0}`.
typedef struct {
    const char *name;
    penstock_type type;
    const char *summary;
    bool required;
    // As text, such as "true" or "10".
    const char *default_value;
    // Keeps the value out of errors.
    bool secret;
} penstock_parameter;

typedef struct {
    // In the order in which the function lists them.
    const penstock_value *parameters;
    struct penstock_output *output;
} penstock_call;

typedef struct {
    penstock_bytes query;
    penstock_bytes dialect;
    // The remote names of the columns that the SQL must give, in order.
    const penstock_bytes *wanted;
    size_t wanted_count;
    // The WIT's whole `scan`, with its predicates. bindings.h has the type.
    const struct exports_penstock_rewriter_rewriter_scan_t *whole;
} penstock_scan;

typedef struct {
    const char *name;
    const char *summary;
    const penstock_parameter *parameters;
    // For a scalar or table function. A row with a NULL argument makes no call.
    const penstock_parameter *arguments;
    penstock_type result;

    // For a filter or a parser: whether it keeps state, and how a file is cut into its messages if not
    // at the lines: "file" for one, or "u8", "u16be", "u16le", "u32be", "u32le" or "varint" for the
    // length that stands before each.
    bool state;
    const char *framing;
    // For a parser: the columns of a table that is made for it, as in CREATE TABLE, and whether it also
    // reads the key of each tombstone in an upsert.
    const char *columns;
    bool reads_keys;

    // Writes any number of messages. With none, the message is dropped.
    const char *(*filter)(penstock_call *call, penstock_bytes message);
    // Sets the columns of any number of rows. The others are NULL. A message that sets none is rejected.
    const char *(*parser)(penstock_call *call, penstock_bytes message);
    // Writes one value as text, or none for NULL.
    const char *(*scalar)(penstock_call *call, const penstock_value *arguments);
    // Writes a value for each row that it makes.
    const char *(*table)(penstock_call *call, const penstock_value *arguments);
    // Writes SQL.
    const char *(*rewriter)(penstock_call *call, const penstock_scan *scan);
} penstock_function;

typedef struct {
    const char *name;
    const char *version;
    // It ends with `{0}`.
    const penstock_function *functions;
} penstock_library;

extern const penstock_library penstock_plugin;

// Both add to the message, value or SQL that is being written.
void penstock_write(penstock_call *call, const void *data, size_t size);
__attribute__((format(printf, 2, 3))) void penstock_printf(penstock_call *call, const char *format, ...);

// Ends that message, value or row, so that another can follow. The last one needs no call.
void penstock_end(penstock_call *call);

// Gives a value, as text, to the column of this very name, or else of this name in another case.
// One that the table has no column for is a new field.
void penstock_set(penstock_call *call, penstock_bytes column, penstock_bytes text);

// What is known of the message beside its bytes. One from a file has none of it, and `data` is then
// NULL. The timestamp counts microseconds from 1970. `penstock_header` gives the last value of the
// header with a name, and `penstock_header_at` each header by its index, until it returns false.
penstock_bytes penstock_key(const penstock_call *call);
bool penstock_timestamp(const penstock_call *call, int64_t *microseconds);
penstock_bytes penstock_header(const penstock_call *call, const char *name);
bool penstock_header_at(const penstock_call *call, size_t index, penstock_bytes *name, penstock_bytes *value);

// Tells the user something, in UTF-8. The level is "debug", "info" or "warn".
__attribute__((format(printf, 2, 3))) void penstock_log(const char *level, const char *format, ...);

// The plugin's state, whose changes commit with the load's rows. A value whose `data` is NULL is
// none. `penstock_first` finds the first key from `start` on, in the order of their bytes.
// What these and `penstock_find` give lasts until the callback returns.
penstock_bytes penstock_get(penstock_bytes key);
void penstock_put(penstock_bytes key, penstock_bytes value);
bool penstock_first(penstock_bytes start, penstock_bytes *key, penstock_bytes *value);

// The row of a table that has a key in a column, as a JSON object. The statement must grant the
// table, by giving a parameter TABLE('name').
penstock_bytes penstock_find(penstock_bytes table, penstock_bytes column, penstock_bytes key);

// A C string as bytes.
penstock_bytes penstock_string(const char *text);

#endif
