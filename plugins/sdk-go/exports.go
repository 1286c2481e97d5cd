// The component's exports. Each instance has a component to itself, so what it needs is in variables.

package penstock

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path"
	"reflect"
	"runtime"
	"strings"
	"time"
)

// outputBytes is the size at which a call hands over its output.
const outputBytes = 4 << 20

var (
	opened      *definition
	sideColumns []string
	onMessage   func(Message) ([][]byte, error)
	onRow       func(reflect.Value) ([][]byte, error)
)

// enter starts an export. What it gives ends that, and makes a trap of a panic.
func enter() func() {
	lent = nil
	return func() {
		written = nil
		cause := recover()
		if cause == nil {
			return
		}
		text, counters := fmt.Sprint("panic: ", cause), make([]uintptr, 32)
		for frames, hasMore := runtime.CallersFrames(counters[:runtime.Callers(0, counters)]), true; hasMore; {
			var frame runtime.Frame
			frame, hasMore = frames.Next()
			if !strings.HasPrefix(frame.Function, "runtime.") && !strings.HasPrefix(frame.Function, "penstock.") && frame.Line > 1 {
				text += fmt.Sprintf("\n  in %s, %s:%d", frame.Function, path.Base(frame.File), frame.Line)
			}
		}
		hostLog("panic", validText(text))
		os.Exit(1)
	}
}

func open(name, arguments, side list, finish func() uint32) uint32 {
	defer enter()()
	var err error
	if opened, err = bind(name.String(), view[argument](arguments)); err != nil {
		return fail("parameter", err)
	}
	for _, column := range view[field](side) {
		sideColumns = append(sideColumns, column.name.String())
	}
	return finish()
}

// isNull and bytes take an array with one value as one that has it in every row.
func (values *array) isNull(row uint32) bool {
	row %= values.length
	return values.validity.length > 0 && view[byte](values.validity)[row/8]>>(row%8)&1 == 0
}

func (values *array) bytes(row uint32) []byte {
	if row %= values.length; values.isNull(row) {
		return nil
	} else if values.offsets.length == 0 {
		return view[byte](values.values)[8*row:][:8]
	}
	offsets := view[uint32](values.offsets)
	return view[byte](values.values)[offsets[row]:offsets[row+1]:offsets[row+1]]
}

// output gathers the values of one call, each with the input that it came from.
type output struct {
	data, validity []byte
	ends           []uint32
	sources        []span
	rejects        []reject
	progress       progress
}

func (out *output) add(value []byte, index uint32) {
	if len(out.ends)%8 == 0 {
		out.validity = append(out.validity, 0)
	}
	if value != nil {
		out.validity[len(out.ends)/8] |= 1 << (len(out.ends) % 8)
	}
	out.data = append(out.data, value...)
	out.ends = append(out.ends, uint32(len(out.data)))
	out.sources = append(out.sources, span{index, index + 1})
}

// goesOn says whether the next of so many inputs is to be taken.
func (out *output) goesOn(count int) bool {
	hasNext := int(out.progress.consumed) < count
	if hasNext && len(out.data) >= outputBytes {
		out.progress.more = 1
	}
	return hasNext && out.progress.more == 0
}

func (out *output) asRows() uint32 {
	column := array{format: lendText("z"), length: uint32(len(out.ends)), validity: lend(out.validity),
		offsets: lend(append([]uint32{0}, out.ends...)), values: lend(out.data)}
	return succeed(rows{columns: lend([]array{column}), sources: lend(out.sources), rejects: lend(out.rejects), progress: out.progress})
}

func eachMessage(data []byte, ends []uint32, side []array) (out output) {
	out.data = make([]byte, 0, len(data))
	for start := uint32(0); out.goesOn(len(ends)); out.progress.consumed++ {
		index := out.progress.consumed
		message := Message{Value: data[start:ends[index]:ends[index]]}
		start = ends[index]
		for column, name := range sideColumns {
			switch value := side[column].bytes(index); {
			case name == "key":
				message.Key = value
			case name == "raw-headers":
				message.rawHeaders = value
			case value != nil:
				message.Timestamp = time.UnixMicro(int64(binary.LittleEndian.Uint64(value))).UTC()
			}
		}
		values, err := onMessage(message)
		if err != nil {
			out.rejects = append(out.rejects, reject{source: span{index, index + 1}, reason: lendText(validText(err))})
			continue
		}
		for _, value := range values {
			out.add(value, index)
		}
	}
	return out
}

//go:wasmimport [export]penstock:plugin/filter@1.1.0 [resource-new]instance
func newFilter(uint32) uint32

//go:wasmexport penstock:plugin/filter@1.1.0#[static]instance.open
func openFilter(name, nameLength, arguments, argumentCount, _, _, side, sideCount, _, _ uint32) uint32 {
	return open(list{name, nameLength}, list{arguments, argumentCount}, list{side, sideCount}, func() uint32 { return succeed(newFilter(1)) })
}

//go:wasmexport penstock:plugin/filter@1.1.0#[method]instance.process
func filter(_, data, size, ends, count, _, _, side, sideCount, _ uint32) uint32 {
	defer enter()()
	out := eachMessage(view[byte](list{data, size}), view[uint32](list{ends, count}), view[array](list{side, sideCount}))
	return succeed(filtered{data: lend(out.data), ends: lend(out.ends), sources: lend(out.sources), rejects: lend(out.rejects), progress: out.progress})
}

//go:wasmimport [export]penstock:plugin/parser@1.1.0 [resource-new]instance
func newParser(uint32) uint32

//go:wasmexport penstock:plugin/parser@1.1.0#[static]instance.open
func openParser(name, nameLength, arguments, argumentCount, _, _, side, sideCount, _, _ uint32) uint32 {
	return open(list{name, nameLength}, list{arguments, argumentCount}, list{side, sideCount}, func() uint32 { return succeed(newParser(1)) })
}

//go:wasmexport penstock:plugin/parser@1.1.0#[method]instance.process
func parse(_, data, size, ends, count, _, _, side, sideCount, _ uint32) uint32 {
	defer enter()()
	out := eachMessage(view[byte](list{data, size}), view[uint32](list{ends, count}), view[array](list{side, sideCount}))
	return out.asRows()
}

//go:wasmimport [export]penstock:plugin/function@1.1.0 [resource-new]instance
func newFunction(uint32) uint32

//go:wasmexport penstock:plugin/function@1.1.0#[static]instance.open
func openFunction(name, nameLength, arguments, argumentCount, _, _, _, _, _, _ uint32) uint32 {
	return open(list{name, nameLength}, list{arguments, argumentCount}, list{}, func() uint32 {
		column := field{name: lendText(opened.name), format: formatOf(opened.result)}
		return succeed(binding{instance: newFunction(1), columns: lend([]field{column})})
	})
}

//go:wasmexport penstock:plugin/function@1.1.0#[method]instance.call
func call(_, length, arguments, argumentCount uint32) uint32 {
	defer enter()()
	var out output
	columns, row := view[array](list{arguments, argumentCount}), reflect.New(opened.arguments).Elem()
	for ; out.goesOn(int(length)); out.progress.consumed++ {
		var values [][]byte
		var err error
		if readRow(row, columns, out.progress.consumed) {
			values, err = onRow(row)
		} else if opened.kind == "scalar" {
			values = [][]byte{nil}
		}
		if err != nil {
			return fail("input", err)
		}
		for _, value := range values {
			out.add(value, out.progress.consumed)
		}
	}
	return out.asRows()
}

// readRow fills a struct with a row's arguments, and says whether none is NULL.
func readRow(row reflect.Value, columns []array, index uint32) bool {
	for place := range columns {
		column, member := &columns[place], row.Field(place)
		if column.isNull(index) {
			return false
		} else if member.Kind() == reflect.Pointer {
			member.Set(reflect.New(member.Type().Elem()))
			member = member.Elem()
		}
		switch member.Kind() {
		case reflect.Bool:
			bit := index % column.length
			member.SetBool(view[byte](column.values)[bit/8]>>(bit%8)&1 == 1)
		case reflect.Int, reflect.Int64:
			member.SetInt(int64(binary.LittleEndian.Uint64(column.bytes(index))))
		case reflect.Float64:
			member.SetFloat(math.Float64frombits(binary.LittleEndian.Uint64(column.bytes(index))))
		case reflect.String:
			member.SetString(string(column.bytes(index)))
		default:
			member.SetBytes(column.bytes(index))
		}
	}
	return true
}
