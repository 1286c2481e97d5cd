#include "penstock.h"

// It may leave out any of the scan's predicates, since the host checks them again.
static const char *rewrite(penstock_call *call, const penstock_scan *scan) {
    if (call->parameters[0].bytes.size != 1) return "quote must be one byte";
    char quote = call->parameters[0].bytes.data[0];
    for (size_t column = 0; column < scan->wanted_count; column++) {
        penstock_bytes name = scan->wanted[column];
        penstock_printf(call, "%s %c", column ? "," : "SELECT", quote);
        for (size_t at = 0; at < name.size; at++) {
            if (name.data[at] == quote) penstock_write(call, &quote, 1);
            penstock_write(call, name.data + at, 1);
        }
        penstock_write(call, &quote, 1);
    }
    penstock_printf(call, " FROM (%.*s) AS q", (int)scan->query.size, scan->query.data);
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "my-plugin",
    .version = "0.1.0",
    .functions = (const penstock_function[]){
        {
            .name = "MyPlugin",
            .summary = "Asks the remote database for the wanted columns only.",
            .parameters = (const penstock_parameter[]){
                {.name = "quote", .summary = "What the remote database puts around a name.", .default_value = "\""},
                {0},
            },
            .rewriter = rewrite,
        },
        {0},
    },
};
