// Package penstock makes a plugin of plain functions, each of which sees one message or one row.
//
// Register the functions in init. Each takes a struct, whose fields are its parameters in SQL: bool, int64, float64,
// string or []byte, or a pointer to one if it may be left out. A field's tags are help, default and secret:"true".
//
// An error rejects the message, or fails a function's statement. A panic is a trap. No call may depend on an earlier one,
// but through [Get] and [Set].
package penstock

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"
)

// Library gives the library its name and its version.
func Library(name, version string) {
	libraryName, libraryVersion = name, version
}

// Filter registers a filter. It gives any number of messages for each, and none to drop it.
func Filter[P any](name, summary string, body func(Message, P) ([][]byte, error), options ...Option) {
	stage(name, "filter", summary, body, append(options, Option{"output", "messages", false}))
}

// Parser registers a parser. It gives any number of rows for each message: each a [Row], or a struct as encoding/json
// writes it. The host finds each value's column by its name, and converts it.
func Parser[P, R any](name, summary string, body func(Message, P) ([]R, error), options ...Option) {
	objects := func(message Message, parameters P) ([][]byte, error) {
		rows, err := body(message, parameters)
		all := make([][]byte, len(rows))
		for index := 0; index < len(rows) && err == nil; index++ {
			all[index], err = toObject(rows[index])
		}
		return all, err
	}
	stage(name, "parser", summary, objects, append(options, Option{"objects", "true", true}))
}

// Scalar registers a function with one value for each row. The fields of A are its arguments, none of which is NULL.
// Its value has a parameter's type, and a nil pointer is NULL.
func Scalar[A, P, R any](name, summary string, body func(A, P) (R, error)) {
	function(name, "scalar", summary, func(arguments A, parameters P) ([]R, error) {
		value, err := body(arguments, parameters)
		return []R{value}, err
	})
}

// Table is like [Scalar], for a function with any number of rows for each row.
func Table[A, P, R any](name, summary string, body func(A, P) ([]R, error)) {
	function(name, "table", summary, body)
}

// Row has a value for each column, by its name. A []byte is stored as it is.
type Row = map[string]any

// Option says more about a filter or a parser.
type Option struct {
	name, value string
	isRequired  bool
}

var (
	// KeepsState lets it use [Get], [Set] and [First].
	KeepsState = Option{"state", "true", true}
	// ReadsKeys has a parser also read the key of each tombstone in an upsert.
	ReadsKeys = Option{"keys", "any", false}
)

// Framing says how a file is cut into messages, if not at its lines: "file" for one message, or "u8", "u16be", "u16le",
// "u32be", "u32le" or "varint" for the length that stands before each.
func Framing(name string) Option {
	return Option{"framing", name, true}
}

// Columns gives the columns of a table that is made for a parser, as in CREATE TABLE.
func Columns(list string) Option {
	return Option{"columns", list, false}
}

// Message is what a filter or a parser is given. One from a file has only its value.
type Message struct {
	Value []byte
	// Key is nil if it has none.
	Key []byte
	// Timestamp is zero if it has none.
	Timestamp  time.Time
	rawHeaders []byte
}

// Header is one of a message's headers. Its value may be nil.
type Header struct {
	Name  string
	Value []byte
}

// Headers gives them all, in their order.
func (message Message) Headers() (headers []Header) {
	rest := message.rawHeaders
	part := func() (part []byte) {
		length := int32(binary.LittleEndian.Uint32(rest))
		if rest = rest[4:]; length >= 0 {
			part, rest = rest[:length:length], rest[length:]
		}
		return part
	}
	for len(rest) > 0 {
		headers = append(headers, Header{string(part()), part()})
	}
	return headers
}

// Header gives the last value of the header with this name, or nil.
func (message Message) Header(name string) (value []byte) {
	for _, header := range message.Headers() {
		if header.Name == name {
			value = header.Value
		}
	}
	return value
}

func stage[P any](name, kind, summary string, body func(Message, P) ([][]byte, error), options []Option) {
	options = append(options, Option{"input", "messages", false}, Option{"stateless", "true", false},
		Option{"optional-side-columns", "key,timestamp,raw-headers", false})
	definitions = append(definitions, definition{
		name: name, kind: kind, summary: summary, parameters: reflect.TypeFor[P](), options: options,
		bind: func(given reflect.Value) {
			parameters := given.Interface().(P)
			onMessage = func(message Message) ([][]byte, error) { return body(message, parameters) }
		},
	})
}

func function[A, P, R any](name, kind, summary string, body func(A, P) ([]R, error)) {
	definitions = append(definitions, definition{
		name: name, kind: kind, summary: summary, parameters: reflect.TypeFor[P](),
		arguments: reflect.TypeFor[A](), result: reflect.TypeFor[R](),
		bind: func(given reflect.Value) {
			parameters := given.Interface().(P)
			onRow = func(arguments reflect.Value) (texts [][]byte, err error) {
				values, err := body(arguments.Interface().(A), parameters)
				for _, value := range values {
					texts = append(texts, toText(reflect.ValueOf(value)))
				}
				return texts, err
			}
		},
	})
}

// toText gives what the host converts to the result's type, or nil for NULL.
func toText(value reflect.Value) []byte {
	switch value = reflect.Indirect(value); value.Kind() {
	case reflect.Invalid:
		return nil
	case reflect.Slice:
		return value.Bytes()
	default:
		return fmt.Append([]byte{}, value.Interface())
	}
}

func toObject(row any) ([]byte, error) {
	if values, isMap := row.(Row); isMap {
		tagged := make(Row, len(values))
		for name, value := range values {
			if raw, isBytes := value.([]byte); isBytes && raw != nil {
				characters := make([]rune, len(raw))
				for index, each := range raw {
					characters[index] = rune(each)
				}
				value = Row{"$bytes": string(characters)}
			}
			tagged[name] = value
		}
		row = tagged
	}
	var object bytes.Buffer
	encoder := json.NewEncoder(&object)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(row); err != nil {
		return nil, err
	}
	// encoding/json writes this escape only in place of a byte that is not UTF-8.
	if bytes.Contains(bytes.ReplaceAll(object.Bytes(), []byte(`\\`), nil), []byte(`\ufffd`)) {
		return nil, errors.New("a string of its row is not UTF-8")
	}
	return object.Bytes(), nil
}
