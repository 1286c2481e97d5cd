// The plugins of these tests. VERSION tells two builds apart.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "penstock.h"

static bool is(penstock_bytes text, const char *other) {
    return text.size == strlen(other) && !memcmp(text.data, other, text.size);
}

static long number(penstock_bytes text) {
    char digits[32] = {0};
    if (text.data) memcpy(digits, text.data, text.size < 31 ? text.size : 31);
    return atol(digits);
}

// Drops what it has seen, and numbers the rest. It traps on 666 after it has counted that.
static const char *once(penstock_call *call, penstock_bytes message) {
    if (penstock_get(message).data) return NULL;
    char count[32];
    snprintf(count, sizeof count, "%ld", number(penstock_get(penstock_string("#"))) + 1);
    penstock_put(penstock_string("#"), penstock_string(count));
    penstock_put(message, penstock_string(""));
    if (is(message, "666")) abort();
    penstock_printf(call, "{\"id\":%.*s,\"n\":%s,\"version\":%d}", (int)message.size, message.data, count, VERSION);
    return NULL;
}

// Puts the row whose key is the message in its place.
static const char *join(penstock_call *call, penstock_bytes message) {
    penstock_bytes row = penstock_find(call->parameters[0].bytes, call->parameters[1].bytes, message);
    if (!row.data) return "no such row";
    penstock_write(call, row.data, row.size);
    return NULL;
}

// Keeps the lines that start with a digit.
static const char *digits(penstock_call *call, penstock_bytes message) {
    if (message.data[0] >= '0' && message.data[0] <= '9') penstock_write(call, message.data, message.size);
    return NULL;
}

// Says what it knows of a message.
static const char *about(penstock_call *call, penstock_bytes message) {
    penstock_bytes key = penstock_key(call), header = penstock_header(call, "h");
    int64_t time = -1;
    penstock_timestamp(call, &time);
    penstock_printf(call, "%.*s %.*s %.*s %lld", (int)message.size, message.data, (int)key.size, key.data,
                    (int)header.size, header.data, time);
    return NULL;
}

// Reads rows such as `a=1 b=2;a=3`.
static const char *pairs(penstock_call *call, penstock_bytes message) {
    const char *name = message.data, *sign = NULL, *end = message.data + message.size;
    for (const char *at = name; at <= end; at++) {
        if (at < end && *at == '=') sign = at;
        if (at < end && *at != ' ' && *at != ';') continue;
        if (!sign) return "a pair has no =";
        penstock_set(call, (penstock_bytes){name, sign - name}, (penstock_bytes){sign + 1, at - sign - 1});
        if (at < end && *at == ';') penstock_end(call);
        name = at + 1, sign = NULL;
    }
    return NULL;
}

static const char *whole(penstock_call *call, penstock_bytes message) {
    penstock_set(call, penstock_string("data"), message);
    return NULL;
}

static const penstock_parameter OF_JOIN[] = {{.name = "table"}, {.name = "column", .default_value = "id"}, {0}};

const penstock_library penstock_plugin = {
    .name = "tools",
    .version = "1",
    .functions = (const penstock_function[]){
        {.name = "Once", .filter = once, .state = true},
        {.name = "Forgetful", .filter = once},
        {.name = "JoinRow", .filter = join, .parameters = OF_JOIN},
        {.name = "Digits", .filter = digits},
        {.name = "About", .filter = about},
        {.name = "Pairs", .parser = pairs, .reads_keys = true},
        {.name = "Declared", .parser = pairs, .columns = "id INT NOT NULL, zip VARCHAR(5), tags ARRAY[INT]"},
        {.name = "Prefixed", .parser = whole, .framing = "u16be", .columns = "data VARBINARY"},
        {.name = "WholeFile", .parser = whole, .framing = "file", .columns = "data VARBINARY"},
#if VERSION == 3
        {.name = "Changing", .filter = digits, .parameters = (const penstock_parameter[]){{.name = "by", .type = PENSTOCK_INTEGER}, {0}}},
#else
        {.name = "Changing", .filter = digits, .parameters = (const penstock_parameter[]){{.name = "by"}, {0}}},
#endif
        {0},
    },
};
