#include <string.h>

#include "penstock.h"

static const char *parse(penstock_call *call, penstock_bytes message) {
    penstock_bytes separator = call->parameters[0].bytes;
    if (separator.size != 1) return "separator must be one byte";
    const char *stop = message.data + message.size;
    for (const char *pair = message.data, *end; pair <= stop; pair = end + 1) {
        end = memchr(pair, separator.data[0], stop - pair);
        if (!end) end = stop;
        const char *sign = memchr(pair, '=', end - pair);
        if (!sign) return "a pair has no =";
        penstock_set(call, (penstock_bytes){pair, sign - pair}, (penstock_bytes){sign + 1, end - sign - 1});
    }
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "my-plugin",
    .version = "0.1.0",
    .functions = (const penstock_function[]){
        {
            .name = "MyPlugin",
            .summary = "Reads pairs such as `id=7 name=ann` into the columns of those names.",
            .parameters = (const penstock_parameter[]){
                {.name = "separator", .summary = "What stands between two pairs.", .default_value = " "},
                {0},
            },
            .parser = parse,
        },
        {0},
    },
};
