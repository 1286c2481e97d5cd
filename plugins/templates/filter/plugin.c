#define _GNU_SOURCE
#include <string.h>

#include "penstock.h"

enum { TEXT, INVERT };

static const char *keep(penstock_call *call, penstock_bytes message) {
    penstock_bytes text = call->parameters[TEXT].bytes;
    bool found = memmem(message.data, message.size, text.data, text.size);
    if (found != call->parameters[INVERT].boolean) penstock_write(call, message.data, message.size);
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "my-plugin",
    .version = "0.1.0",
    .functions = (const penstock_function[]){
        {
            .name = "MyPlugin",
            .summary = "Keeps the messages that contain a text.",
            .parameters = (const penstock_parameter[]){
                {.name = "text", .summary = "What to look for.", .required = true},
                {.name = "invert", .type = PENSTOCK_BOOLEAN, .summary = "Keeps the other messages.", .default_value = "false"},
                {0},
            },
            .filter = keep,
        },
        {0},
    },
};
