// The component's exports, in terms of `penstock_plugin`.
//
// The bindings free all that an export returns, so that is on the heap. An export frees its arguments.

#define _GNU_SOURCE

#include "penstock.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "bindings.h"

#define TYPE(name) penstock_plugin_types_##name
#define DESCRIBE(name) exports_penstock_plugin_describe_##name
#define FILTER(name) exports_penstock_plugin_filter_##name
#define PARSER(name) exports_penstock_plugin_parser_##name
#define FUNCTION(name) exports_penstock_plugin_function_##name
#define REWRITER(name) exports_penstock_rewriter_rewriter_##name

// The size at which a call hands over its output.
#define OUTPUT_BYTES (4 << 20)

static const char *const FORMATS[] = {"u", "z", "l", "g", "b"};

// Lists

// A list has room for the next power of two, so it needs no field for its capacity.
static size_t room(size_t bytes) {
    return bytes == 0 ? 0 : bytes <= 64 ? 64 : (size_t)2 << (31 - __builtin_clz(bytes - 1));
}

static void *grow(void *list, size_t bytes, size_t more) {
    if (bytes + more < bytes || bytes + more > INT32_MAX) abort();
    if (bytes + more > room(bytes) && !(list = realloc(list, room(bytes + more)))) abort();
    return list;
}

#define PUSH(list, ...)                                                                      \
    do {                                                                                     \
        (list).ptr = grow((list).ptr, (list).len * sizeof *(list).ptr, sizeof *(list).ptr);  \
        (list).ptr[(list).len++] = (__typeof__(*(list).ptr)){__VA_ARGS__};                   \
    } while (0)

static void append(bindings_list_u8_t *list, const void *data, size_t size) {
    list->ptr = grow(list->ptr, list->len, size);
    if (size) memcpy(list->ptr + list->len, data, size);
    list->len += size;
}

// The bindings free no list that is empty.
#define SHORTEN(list, length)                      \
    do {                                           \
        if (!((list).len = (length))) {            \
            free((list).ptr);                      \
            (list).ptr = NULL;                     \
        }                                          \
    } while (0)

static bindings_string_t copy(const char *text) {
    bindings_list_u8_t list = {0};
    append(&list, text, text ? strlen(text) : 0);
    return (bindings_string_t){list.ptr, list.len};
}

static bool is_named(bindings_string_t name, penstock_bytes text) {
    return name.len == text.size && !strncasecmp((const char *)name.ptr, text.data, text.size);
}

static penstock_bytes bytes(const uint8_t *data, size_t size) {
    return (penstock_bytes){size ? (const char *)data : "", size};
}

penstock_bytes penstock_string(const char *text) {
    return (penstock_bytes){text, text ? strlen(text) : 0};
}

// Output

struct penstock_output {
    bindings_list_u8_t data;
    bindings_list_u32_t ends;
    bool is_open, is_row;
    // The message at hand, and the side columns that the host gives.
    const TYPE(frames_t) *input;
    uint32_t index;
    TYPE(list_field_t) side;
};

void penstock_write(penstock_call *call, const void *data, size_t size) {
    append(&call->output->data, data, size);
    call->output->is_open = true;
}

void penstock_printf(penstock_call *call, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text;
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (size < 0) abort();
    penstock_write(call, text, size);
    free(text);
}

void penstock_end(penstock_call *call) {
    struct penstock_output *output = call->output;
    if (output->is_row) append(&output->data, output->is_open ? "}" : "{}", output->is_open ? 1 : 2);
    PUSH(output->ends, output->data.len);
    output->is_open = false;
}

// Bytes that are not UTF-8 stay as they are, for a binary column.
static void quote(bindings_list_u8_t *json, penstock_bytes text) {
    append(json, "\"", 1);
    size_t plain = 0;
    for (size_t at = 0; at < text.size; at++) {
        unsigned char byte = text.data[at];
        if (byte >= ' ' && byte != '"' && byte != '\\') continue;
        char escape[sizeof "\\u0000"];
        append(json, text.data + plain, at - plain);
        append(json, escape, snprintf(escape, sizeof escape, "\\u%04x", byte));
        plain = at + 1;
    }
    append(json, text.data + plain, text.size - plain);
    append(json, "\"", 1);
}

// A row is a JSON object, whose members the host matches to the columns.
void penstock_set(penstock_call *call, penstock_bytes column, penstock_bytes text) {
    penstock_write(call, call->output->is_open ? "," : "{", 1);
    quote(&call->output->data, column);
    penstock_write(call, ":null", text.data ? 1 : 5);
    if (text.data) quote(&call->output->data, text);
}

// A column of text, which the host converts.
static TYPE(array_t) new_array(void) {
    TYPE(array_t) array = {.format = copy("z")};
    PUSH(array.offsets, 0);
    return array;
}

static void add_value(TYPE(array_t) *array, penstock_bytes value) {
    if (array->length % 8 == 0) PUSH(array->validity, 0);
    array->validity.ptr[array->length / 8] |= (value.data != NULL) << array->length % 8;
    array->length++;
    append(&array->values, value.data, value.size);
    PUSH(array->offsets, array->values.len);
}

static bool fail(TYPE(error_t) *error, const char *reason) {
    *error = (TYPE(error_t)){copy("input"), copy(reason)};
    return false;
}

// Describing

static const char *kind_of(const penstock_function *function) {
    if (function->filter) return "filter";
    if (function->parser) return "parser";
    if (function->scalar) return "scalar";
    return function->table ? "table" : "rewriter";
}

static void require(DESCRIBE(description_t) *described, const char *name, const char *value) {
    bindings_string_t own = copy(name);
    PUSH(described->requires_, own.ptr, own.len);
    PUSH(described->properties, copy(name), copy(value));
}

static DESCRIBE(description_t) describe(const penstock_function *function) {
    DESCRIBE(description_t) described = {
        .name = copy(function->name), .kind = copy(kind_of(function)), .summary = copy(function->summary)};
    for (const penstock_parameter *each = function->parameters; each && each->name; each++) {
        bindings_string_t value = copy(each->default_value);
        DESCRIBE(list_property_t) properties = {0};
        if (each->secret) PUSH(properties, copy("secret"), copy("true"));
        PUSH(described.parameters, copy(each->name), copy(FORMATS[each->type]), each->required,
             {each->default_value != NULL, {value.ptr, value.len}}, copy(each->summary), properties);
    }
    for (const penstock_parameter *each = function->arguments; each && each->name; each++) {
        PUSH(described.arguments, .name = copy(each->name), .format = copy(FORMATS[each->type]));
    }
    if (function->filter || function->parser) {
        PUSH(described.properties, copy("input"), copy("messages"));
        PUSH(described.properties, copy("stateless"), copy("true"));
        PUSH(described.properties, copy("optional-side-columns"), copy("key,timestamp,raw-headers"));
    }
    if (function->filter) PUSH(described.properties, copy("output"), copy("messages"));
        if (function->parser) require(&described, "objects", "true");
    if (function->state) require(&described, "state", "true");
    if (function->framing) require(&described, "framing", function->framing);
    if (function->columns) PUSH(described.properties, copy("columns"), copy(function->columns));
    if (function->reads_keys) PUSH(described.properties, copy("keys"), copy("any"));
    return described;
}

void DESCRIBE(describe)(DESCRIBE(library_t) *library) {
    *library = (DESCRIBE(library_t)){.name = copy(penstock_plugin.name), .version = copy(penstock_plugin.version)};
    for (const penstock_function *each = penstock_plugin.functions; each->name; each++) {
        library->functions.ptr = grow(library->functions.ptr, library->functions.len * sizeof *library->functions.ptr,
                                      sizeof *library->functions.ptr);
        library->functions.ptr[library->functions.len++] = describe(each);
    }
}

// Opening. Each instance has a component to itself, so its state is static and is never freed.

static const penstock_function *function;
static struct penstock_output output;
static penstock_call call = {.output = &output};

static penstock_value parse_value(bindings_list_u8_t text) {
    char *digits = strndup((const char *)text.ptr, text.len);
    if (!digits) abort();
    penstock_value value = {false, bytes(text.ptr, text.len), strtoll(digits, NULL, 10), strtod(digits, NULL),
                            !strcmp(digits, "true")};
    free(digits);
    return value;
}

// The host has checked the name and the arguments against the description.
static void bind(bindings_string_t name, const TYPE(argument_t) *arguments, size_t count) {
    function = penstock_plugin.functions;
    while (!is_named(name, penstock_string(function->name))) function++;
    struct {
        penstock_value *ptr;
        size_t len;
    } values = {0};
    for (const penstock_parameter *each = function->parameters; each && each->name; each++) {
        PUSH(values, .is_null = true);
        for (const TYPE(argument_t) *given = arguments; given < arguments + count; given++) {
            if (given->value.is_some && is_named(given->name, penstock_string(each->name))) {
                values.ptr[values.len - 1] = parse_value(given->value.val);
            }
        }
    }
    call.parameters = values.ptr;
}

static void *open_instance(TYPE(open_request_t) *request) {
    bind(request->function, request->arguments.ptr, request->arguments.len);
    output.side = request->side_columns;
    return &call;
}

static penstock_bytes message_at(const TYPE(frames_t) *input, uint32_t index) {
    uint32_t start = index ? input->ends.ptr[index - 1] : 0;
    return bytes(input->data.ptr + start, input->ends.ptr[index] - start);
}

// The message's side columns

static penstock_bytes side_value(const penstock_call *call, const char *name) {
    const struct penstock_output *own = call->output;
    for (size_t column = 0; column < own->side.len; column++) {
        const TYPE(array_t) *array = &own->input->side.ptr[column];
        const uint32_t row = own->index, *offsets = array->offsets.ptr;
        if (!is_named(own->side.ptr[column].name, penstock_string(name))) continue;
        if (array->validity.len && !(array->validity.ptr[row / 8] >> row % 8 & 1)) break;
        if (!array->offsets.len) return bytes(array->values.ptr + 8 * row, 8);
        return bytes(array->values.ptr + offsets[row], offsets[row + 1] - offsets[row]);
    }
    return (penstock_bytes){0};
}

penstock_bytes penstock_key(const penstock_call *call) {
    return side_value(call, "key");
}

bool penstock_timestamp(const penstock_call *call, int64_t *microseconds) {
    penstock_bytes bits = side_value(call, "timestamp");
    if (bits.data) memcpy(microseconds, bits.data, bits.size);
    return bits.data;
}

// Takes a header's name or value off the front of `raw-headers`.
static penstock_bytes take_part(penstock_bytes *rest) {
    int32_t length;
    memcpy(&length, rest->data, sizeof length);
    penstock_bytes part = {length < 0 ? NULL : rest->data + sizeof length, length < 0 ? 0 : length};
    rest->data += sizeof length + part.size;
    rest->size -= sizeof length + part.size;
    return part;
}

bool penstock_header_at(const penstock_call *call, size_t index, penstock_bytes *name, penstock_bytes *value) {
    for (penstock_bytes rest = side_value(call, "raw-headers"); rest.size; index--) {
        *name = take_part(&rest);
        *value = take_part(&rest);
        if (!index) return true;
    }
    return false;
}

penstock_bytes penstock_header(const penstock_call *call, const char *name) {
    penstock_bytes found = {0};
    for (penstock_bytes rest = side_value(call, "raw-headers"); rest.size;) {
        penstock_bytes own = take_part(&rest), value = take_part(&rest);
        if (own.size == strlen(name) && !memcmp(own.data, name, own.size)) found = value;
    }
    return found;
}

// The host

#define LIST(text) (&(bindings_list_u8_t){(uint8_t *)(text).data, (text).size})
#define STRING(text) (&(bindings_string_t){(uint8_t *)(text).data, (text).size})

// What the host has given during the callback that is running.
static struct {
    void **ptr;
    size_t len;
} answers;

static penstock_bytes keep_answer(uint8_t *data, size_t size) {
    if (size) PUSH(answers, data);
    return bytes(data, size);
}

void penstock_log(const char *level, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text;
    if (vasprintf(&text, format, arguments) < 0) abort();
    va_end(arguments);
    penstock_plugin_host_log(STRING(penstock_string(level)), STRING(penstock_string(text)));
    free(text);
}

penstock_bytes penstock_get(penstock_bytes key) {
    bindings_list_u8_t value;
    return penstock_plugin_state_get(LIST(key), &value) ? keep_answer(value.ptr, value.len) : (penstock_bytes){0};
}

void penstock_put(penstock_bytes key, penstock_bytes value) {
    penstock_plugin_state_set(LIST(key), value.data ? LIST(value) : NULL);
}

bool penstock_first(penstock_bytes start, penstock_bytes *key, penstock_bytes *value) {
    bindings_tuple2_list_u8_list_u8_t entry;
    if (!penstock_plugin_state_first(LIST(start), &entry)) return false;
    *key = keep_answer(entry.f0.ptr, entry.f0.len);
    *value = keep_answer(entry.f1.ptr, entry.f1.len);
    return true;
}

penstock_bytes penstock_find(penstock_bytes table, penstock_bytes column, penstock_bytes key) {
    bindings_list_option_string_t rows;
    penstock_plugin_tables_find(STRING(table), STRING(column), &(bindings_list_string_t){STRING(key), 1}, &rows);
    penstock_bytes row = rows.ptr->is_some ? keep_answer(rows.ptr->val.ptr, rows.ptr->val.len) : (penstock_bytes){0};
    free(rows.ptr);
    return row;
}

// Filters and parsers

// Gives the messages to the callback, and frees them. Each output is a message, or a parser's row.
static FILTER(filtered_t) each_message(TYPE(frames_t) *input) {
    FILTER(filtered_t) filtered = {0};
    output = (struct penstock_output){.is_row = function->parser, .input = input, .side = output.side};
    for (; output.index < input->ends.len && output.data.len < OUTPUT_BYTES; output.index++) {
        const uint32_t index = output.index;
        const size_t size = output.data.len;
        const char *reason = (function->filter ?: function->parser)(&call, message_at(input, index));
        if (output.is_open || (output.is_row && output.data.len == size)) penstock_end(&call);
        if (reason) {
            SHORTEN(output.data, size);
            SHORTEN(output.ends, filtered.sources.len);
            PUSH(filtered.rejects, .source = {index, index + 1}, .reason = copy(reason));
        }
        while (filtered.sources.len < output.ends.len) PUSH(filtered.sources, index, index + 1);
        while (answers.len) free(answers.ptr[--answers.len]);
    }
    filtered.data = output.data;
    filtered.ends = output.ends;
    filtered.progress = (TYPE(progress_t)){output.index, output.index < input->ends.len};
    TYPE(frames_free)(input);
    return filtered;
}

bool FILTER(static_instance_open)(TYPE(open_request_t) *request, FILTER(own_instance_t) *instance, TYPE(error_t) *error) {
    (void)error;
    *instance = FILTER(instance_new)(open_instance(request));
    return true;
}

bool FILTER(method_instance_process)(FILTER(borrow_instance_t) self, TYPE(frames_t) *input, FILTER(filtered_t) *filtered,
                                     TYPE(error_t) *error) {
    (void)self, (void)error;
    *filtered = each_message(input);
    return true;
}

void FILTER(instance_destructor)(FILTER(instance_t) *instance) {
    (void)instance;
}

bool PARSER(static_instance_open)(TYPE(open_request_t) *request, PARSER(own_instance_t) *instance, TYPE(error_t) *error) {
    (void)error;
    *instance = PARSER(instance_new)(open_instance(request));
    return true;
}

bool PARSER(method_instance_process)(PARSER(borrow_instance_t) self, TYPE(frames_t) *input, TYPE(rows_t) *rows,
                                     TYPE(error_t) *error) {
    (void)self, (void)error;
    FILTER(filtered_t) given = each_message(input);
    TYPE(array_t) objects = new_array();
    objects.length = given.ends.len;
    objects.values = given.data;
    for (size_t index = 0; index < given.ends.len; index++) PUSH(objects.offsets, given.ends.ptr[index]);
    free(given.ends.ptr);
    *rows = (TYPE(rows_t)){
        .columns = {grow(NULL, 0, sizeof objects), 1},
        .sources = {given.sources.ptr, given.sources.len},
        .rejects = {given.rejects.ptr, given.rejects.len},
        .progress = given.progress,
    };
    rows->columns.ptr[0] = objects;
    return true;
}

void PARSER(instance_destructor)(PARSER(instance_t) *instance) {
    (void)instance;
}

// Scalar and table functions

bool FUNCTION(static_instance_open)(TYPE(open_request_t) *request, FUNCTION(tuple2_own_instance_binding_t) *opened,
                                    TYPE(error_t) *error) {
    (void)error;
    *opened = (FUNCTION(tuple2_own_instance_binding_t)){.f0 = FUNCTION(instance_new)(open_instance(request))};
    PUSH(opened->f1.columns, .name = copy(function->name), .format = copy(FORMATS[function->result]));
    return true;
}

static penstock_value value_at(const TYPE(array_t) *array, uint32_t row) {
    if (array->length == 1) row = 0;
    penstock_value value = {.is_null = array->validity.len && !(array->validity.ptr[row / 8] >> row % 8 & 1)};
    const uint32_t *offsets = array->offsets.ptr;
    switch (array->format.ptr[0]) {
    case 'b': value.boolean = array->values.ptr[row / 8] >> row % 8 & 1; break;
    case 'l': memcpy(&value.integer, array->values.ptr + 8 * row, 8); break;
    case 'g': memcpy(&value.real, array->values.ptr + 8 * row, 8); break;
    default: value.bytes = bytes(array->values.ptr + offsets[row], offsets[row + 1] - offsets[row]);
    }
    return value;
}

bool FUNCTION(method_instance_call)(FUNCTION(borrow_instance_t) self, uint32_t length, FUNCTION(list_array_t) *arguments,
                                    TYPE(rows_t) *rows, TYPE(error_t) *error) {
    (void)self;
    *rows = (TYPE(rows_t)){0};
    TYPE(array_t) results = new_array();
    penstock_value values[arguments->len + 1];
    uint32_t done = 0;
    for (; done < length && results.values.len < OUTPUT_BYTES; done++) {
        bool has_null = false;
        for (size_t index = 0; index < arguments->len; index++) {
            values[index] = value_at(&arguments->ptr[index], done);
            has_null |= values[index].is_null;
        }
        SHORTEN(output.data, 0);
        SHORTEN(output.ends, 0);
        const char *reason = has_null ? NULL : (function->scalar ?: function->table)(&call, values);
        if (reason) return fail(error, reason);
        if (output.is_open) penstock_end(&call);
        for (size_t index = 0, start = 0; index < output.ends.len; start = output.ends.ptr[index++]) {
            add_value(&results, bytes(output.data.ptr + start, output.ends.ptr[index] - start));
        }
        if (function->scalar && !output.ends.len) add_value(&results, (penstock_bytes){0});
        while (rows->sources.len < results.length) PUSH(rows->sources, done, done + 1);
    }
    rows->columns = (TYPE(list_array_t)){grow(NULL, 0, sizeof results), 1};
    rows->columns.ptr[0] = results;
    rows->progress = (TYPE(progress_t)){done, done < length};
    FUNCTION(list_array_free)(arguments);
    return true;
}

void FUNCTION(instance_destructor)(FUNCTION(instance_t) *instance) {
    (void)instance;
}

// Rewriters

bool REWRITER(rewrite)(REWRITER(scan_t) *scan, REWRITER(rewritten_t) *rewritten, TYPE(error_t) *error) {
    bind(scan->function, scan->arguments.ptr, scan->arguments.len);
    penstock_bytes wanted[scan->wanted.len + 1];
    for (size_t index = 0; index < scan->wanted.len; index++) {
        bindings_string_t name = scan->remote_columns.ptr[scan->wanted.ptr[index]].name;
        wanted[index] = bytes(name.ptr, name.len);
    }
    penstock_scan asked = {bytes(scan->query.ptr, scan->query.len), bytes(scan->dialect.ptr, scan->dialect.len), wanted,
                           scan->wanted.len, scan};
    const char *reason = function->rewriter(&call, &asked);
    if (reason) return fail(error, reason);
    *rewritten = (REWRITER(rewritten_t)){.sql = {output.data.ptr, output.data.len}, .columns = scan->wanted};
    return true;
}
