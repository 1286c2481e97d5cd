// What a plugin can ask of its host.

package penstock

import (
	"fmt"
	"strings"
	"unsafe"
)

// answer is where the host writes a result. A stack could move while it does.
var answer struct {
	optional
	second list
}

//go:wasmimport penstock:plugin/host@1.1.0 log
func hostLog(level, message string)

//go:wasmimport penstock:plugin/state@1.1.0 get
func hostGet(key string, answer unsafe.Pointer)

//go:wasmimport penstock:plugin/state@1.1.0 set
func hostSet(key string, hasValue bool, value string)

//go:wasmimport penstock:plugin/state@1.1.0 first
func hostFirst(start string, answer unsafe.Pointer)

//go:wasmimport penstock:plugin/tables@1.1.0 find
func hostFind(table, column string, keys, count uint32, answer unsafe.Pointer)

// Log tells the user something. The level is "debug", "info" or "warn". What is printed is logged as "info".
func Log(level, format string, values ...any) {
	hostLog(level, validText(fmt.Sprintf(format, values...)))
}

// Get gives the value of a key in the plugin's state, or nil. The plugin needs the option [KeepsState].
func Get(key string) []byte {
	defer forgetAfter(len(written))
	hostGet(key, unsafe.Pointer(&answer))
	return answer.bytes()
}

// Set gives a key of the state a value, or removes it for nil. The change commits with the load's rows.
func Set(key string, value []byte) {
	hostSet(key, value != nil, string(value))
}

// First gives the first key of the state from start on, in the order of their bytes. Its value is nil if there is none.
func First(start string) (key string, value []byte) {
	defer forgetAfter(len(written))
	hostFirst(start, unsafe.Pointer(&answer))
	if found := answer.bytes(); found != nil {
		return string(found), view[byte](answer.second)
	}
	return "", nil
}

// Find gives, for each key, the row of a table that has it in a column, as JSON, or nil. The statement must grant the table,
// by giving a parameter TABLE('name').
func Find(table, column string, keys ...string) (rows [][]byte) {
	defer forgetAfter(len(written))
	texts := make([]list, len(keys))
	for index, key := range keys {
		texts[index] = lendText(validText(key))
	}
	hostFind(table, column, lend(texts).start, uint32(len(keys)), unsafe.Pointer(&answer))
	for _, row := range view[optional](*(*list)(unsafe.Pointer(&answer))) {
		rows = append(rows, row.bytes())
	}
	return rows
}

// forgetAfter lets go of what the host has written since so many blocks. A slice of one keeps it.
func forgetAfter(count int) {
	clear(written[count:])
	written = written[:count]
}

func validText(value any) string {
	return strings.ToValidUTF8(fmt.Sprint(value), "\uFFFD")
}
