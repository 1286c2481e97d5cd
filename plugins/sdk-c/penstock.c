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
    bool is_open;
    // For a parser: the table's columns, and where in `data` each has its text.
    TYPE(list_field_t) columns;
    struct cell {
        // Whether a value was given, and whether under the very name of the column.
        bool is_given, is_exact;
        bool is_set;
        size_t start, size;
    } *cells;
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
    PUSH(call->output->ends, call->output->data.len);
    call->output->is_open = false;
}

static bool is_exactly(bindings_string_t name, penstock_bytes text) {
    return name.len == text.size && !memcmp(name.ptr, text.data, text.size);
}

// The key or field that fills a column.
static bindings_string_t field_name(const TYPE(field_t) *column) {
    for (size_t index = 0; index < column->properties.len; index++) {
        const TYPE(property_t) *property = &column->properties.ptr[index];
        if (is_exactly(property->name, penstock_string("field"))) return property->value;
    }
    return column->name;
}

void penstock_set(penstock_call *call, penstock_bytes column, penstock_bytes text) {
    struct penstock_output *output = call->output;
    struct cell *cell = NULL;
    bool is_exact = false;
    for (size_t index = 0; index < output->columns.len && !is_exact; index++) {
        bindings_string_t name = field_name(&output->columns.ptr[index]);
        is_exact = is_exactly(name, column);
        if (is_exact || (!cell && !output->cells[index].is_exact && is_named(name, column))) {
            cell = &output->cells[index];
        }
    }
    if (!cell) return;
    *cell = (struct cell){true, is_exact, text.data != NULL, output->data.len, text.size};
    append(&output->data, text.data, text.size);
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
    }
    if (function->filter) PUSH(described.properties, copy("output"), copy("messages"));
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
    return &call;
}

static penstock_bytes message_at(const TYPE(frames_t) *input, uint32_t index) {
    uint32_t start = index ? input->ends.ptr[index - 1] : 0;
    return bytes(input->data.ptr + start, input->ends.ptr[index] - start);
}

// Filters

bool FILTER(static_instance_open)(TYPE(open_request_t) *request, FILTER(own_instance_t) *instance, TYPE(error_t) *error) {
    (void)error;
    *instance = FILTER(instance_new)(open_instance(request));
    return true;
}

bool FILTER(method_instance_process)(FILTER(borrow_instance_t) self, TYPE(frames_t) *input, FILTER(filtered_t) *filtered,
                                     TYPE(error_t) *error) {
    (void)self, (void)error;
    *filtered = (FILTER(filtered_t)){0};
    output = (struct penstock_output){0};
    uint32_t done = 0;
    for (; done < input->ends.len && output.data.len < OUTPUT_BYTES; done++) {
        size_t size = output.data.len;
        const char *reason = function->filter(&call, message_at(input, done));
        if (output.is_open) penstock_end(&call);
        if (reason) {
            SHORTEN(output.data, size);
            SHORTEN(output.ends, filtered->sources.len);
            PUSH(filtered->rejects, .source = {done, done + 1}, .reason = copy(reason));
        }
        while (filtered->sources.len < output.ends.len) PUSH(filtered->sources, done, done + 1);
    }
    filtered->data = output.data;
    filtered->ends = output.ends;
    filtered->progress = (TYPE(progress_t)){done, done < input->ends.len};
    TYPE(frames_free)(input);
    return true;
}

void FILTER(instance_destructor)(FILTER(instance_t) *instance) {
    (void)instance;
}

// Parsers

bool PARSER(static_instance_open)(TYPE(open_request_t) *request, PARSER(own_instance_t) *instance, TYPE(error_t) *error) {
    (void)error;
    output.columns = request->columns;
    if (!(output.cells = calloc(request->columns.len, sizeof *output.cells))) abort();
    *instance = PARSER(instance_new)(open_instance(request));
    return true;
}

bool PARSER(method_instance_process)(PARSER(borrow_instance_t) self, TYPE(frames_t) *input, TYPE(rows_t) *rows,
                                     TYPE(error_t) *error) {
    (void)self, (void)error;
    *rows = (TYPE(rows_t)){0};
    rows->columns.len = output.columns.len;
    rows->columns.ptr = grow(NULL, 0, output.columns.len * sizeof *rows->columns.ptr);
    for (size_t index = 0; index < rows->columns.len; index++) rows->columns.ptr[index] = new_array();
    uint32_t done = 0;
    for (size_t size = 0; done < input->ends.len && size < OUTPUT_BYTES; done++) {
        memset(output.cells, 0, output.columns.len * sizeof *output.cells);
        SHORTEN(output.data, 0);
        const char *reason = function->parser(&call, message_at(input, done));
        bool has_any = false;
        for (size_t index = 0; index < output.columns.len; index++) has_any |= output.cells[index].is_given;
        if (!reason && !has_any) reason = "the message sets none of the table's columns";
        if (reason) {
            PUSH(rows->rejects, .source = {done, done + 1}, .reason = copy(reason));
            continue;
        }
        for (size_t index = 0; index < rows->columns.len; index++) {
            struct cell cell = output.cells[index];
            add_value(&rows->columns.ptr[index],
                      cell.is_set ? bytes(output.data.ptr + cell.start, cell.size) : (penstock_bytes){0});
            size += cell.size + sizeof(uint32_t);
        }
        PUSH(rows->sources, done, done + 1);
    }
    rows->progress = (TYPE(progress_t)){done, done < input->ends.len};
    TYPE(frames_free)(input);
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
