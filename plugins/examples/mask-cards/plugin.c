// MaskCards(): hides payment card numbers in any text, such as logs and free-form fields.
//
// A card number is 13 to 19 digits that pass the Luhn check, perhaps in groups with one space or
// hyphen between. One in ten other numbers of that length passes the check too, and is masked.
// The message keeps its length, so fixed-width records stay whole.

#include <ctype.h>

#include "penstock.h"

enum { FEWEST = 13, MOST = 19 };

static bool is_digit(penstock_bytes text, size_t at) {
    return at < text.size && isdigit((unsigned char)text.data[at]);
}

// The end of the longest card number that starts at `start`, or `start` if there is none.
static size_t card_end(penstock_bytes text, size_t start, int *digits) {
    // The Luhn sums for a number of even and of odd length.
    int sums[2] = {0, 0};
    size_t end = start;
    for (size_t at = start, count = 0; is_digit(text, at) && count < MOST; count++) {
        int digit = text.data[at++] - '0';
        sums[count % 2] += digit * 2 - (digit > 4 ? 9 : 0);
        sums[1 - count % 2] += digit;
        if (is_digit(text, at)) continue;
        if (count + 1 >= FEWEST && sums[(count + 1) % 2] % 10 == 0) {
            end = at;
            *digits = count + 1;
        }
        if (at < text.size && (text.data[at] == ' ' || text.data[at] == '-')) at++;
    }
    return end;
}

static const char *mask(penstock_call *call, penstock_bytes text) {
    int64_t kept = call->parameters[0].integer;
    size_t copied = 0;
    for (size_t at = 0; at < text.size; at++) {
        int digits = 0;
        if (!is_digit(text, at) || (at > 0 && is_digit(text, at - 1))) continue;
        for (size_t end = card_end(text, at, &digits); at < end; at++) {
            if (is_digit(text, at) && digits-- > kept) {
                penstock_write(call, text.data + copied, at - copied);
                penstock_write(call, "*", 1);
                copied = at + 1;
            }
        }
    }
    penstock_write(call, text.data + copied, text.size - copied);
    return NULL;
}

const penstock_library penstock_plugin = {
    .name = "mask-cards",
    .version = "1.0.0",
    .functions = (const penstock_function[]){
        {
            .name = "MaskCards",
            .summary = "Replaces the digits of each payment card number by asterisks.",
            .parameters = (const penstock_parameter[]){
                {.name = "keep", .type = PENSTOCK_INTEGER, .summary = "How many last digits stay.", .default_value = "4"},
                {0},
            },
            .filter = mask,
        },
        {0},
    },
};
