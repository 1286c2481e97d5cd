#include <stdlib.h>
#include <string.h>

#include "penstock.h"

static void give(penstock_call *call, penstock_bytes text) {
    penstock_write(call, text.data ? text.data : "-", text.data ? text.size : 1);
    penstock_end(call);
}

static const char *tell(penstock_call *call, penstock_bytes message) {
    if (message.size == 4 && !memcmp(message.data, "boom", 4)) abort();
    penstock_bytes last = penstock_get(penstock_string("last")), key, value;
    penstock_put(penstock_string("last"), message);
    penstock_bytes row = penstock_find(call->parameters[0].bytes, penstock_string("id"), message);
    penstock_log("info", "seen %.*s", (int)message.size, message.data);
    int64_t time = 0;
    penstock_timestamp(call, &time);
    give(call, penstock_key(call));
    give(call, penstock_header(call, "h"));
    penstock_printf(call, "%lld", time / 1000);
    penstock_end(call);
    give(call, last);
    penstock_first(penstock_string(""), &key, &value);
    give(call, key);
    size_t start = strlen("{\"id\":1,\"name\":\"");
    give(call, row.data ? (penstock_bytes){row.data + start, row.size - start - 2} : row);
    return NULL;
}

static const char *two(penstock_call *call, penstock_bytes message) {
    penstock_set(call, penstock_string("data"), message);
    penstock_end(call);
    penstock_set(call, penstock_string("size"), (penstock_bytes){&"0123456789"[message.size], 1});
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "p",
    .functions = (const penstock_function[]){
        {.name = "Tell", .filter = tell, .state = true, .parameters = (const penstock_parameter[]){{.name = "table"}, {0}}},
        {.name = "Two", .parser = two, .framing = "u8", .columns = "data VARBINARY, size INT"},
        {0},
    },
};
