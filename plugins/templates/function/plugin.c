#include "penstock.h"

static const char *count(penstock_call *call, const penstock_value *arguments) {
    penstock_bytes text = arguments[0].bytes, separator = call->parameters[0].bytes;
    if (separator.size != 1) return "separator must be one byte";
    size_t words = 0;
    for (size_t at = 0; at < text.size; at++) {
        words += text.data[at] != separator.data[0] && (at == 0 || text.data[at - 1] == separator.data[0]);
    }
    penstock_printf(call, "%zu", words);
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "my-plugin",
    .version = "0.1.0",
    .functions = (const penstock_function[]){
        {
            .name = "MyPlugin",
            .summary = "Counts the words of a text.",
            .parameters = (const penstock_parameter[]){
                {.name = "separator", .summary = "What stands between two words.", .default_value = " "},
                {0},
            },
            .arguments = (const penstock_parameter[]){{.name = "text", .type = PENSTOCK_TEXT}, {0}},
            .result = PENSTOCK_INTEGER,
            .scalar = count,
        },
        {0},
    },
};
