// The WIT's records as they lie in memory, and the memory that the host and this module lend each other.

package penstock

import "unsafe"

// list is a list or a string.
type list struct{ start, length uint32 }

// optional is an option of a list. Its first byte is 1 if there is one.
type optional struct {
	tag   uint32
	value list
}

type (
	property struct{ name, value list }
	argument struct {
		name  list
		value optional
	}
	field struct{ name, format, children, properties list }
	array struct {
		format                              list
		length                              uint32
		validity, offsets, values, children list
	}
	span   struct{ start, end uint32 }
	reject struct {
		source span
		reason list
		data   optional
	}
	progress  struct{ consumed, more uint32 }
	parameter struct {
		name, format        list
		required            uint32
		defaultValue        optional
		summary, properties list
	}
	description struct{ name, kind, summary, parameters, arguments, requires, properties list }
	library     struct{ name, version, functions, properties list }
	failure     struct{ kind, message list }
	filtered    struct {
		data, ends, sources, nulls, rejects, warnings list
		progress                                      progress
		properties                                    list
	}
	rows struct {
		columns, sources, rejects, warnings list
		progress                            progress
		properties                          list
	}
	binding struct {
		instance            uint32
		columns, properties list
	}
	result[T any] struct {
		isError uint32
		value   T
	}
)

// The host knows these by their addresses alone, so they are kept from the collector: what it has been given until the
// next call starts, and what it has written until its call ends.
var lent, written []unsafe.Pointer

// lend gives the host a slice to read.
func lend[T any](items []T) list {
	if len(items) == 0 {
		return list{}
	}
	start := unsafe.Pointer(unsafe.SliceData(items))
	lent = append(lent, start)
	return list{uint32(uintptr(start)), uint32(len(items))}
}

func lendText(text string) list {
	return lend([]byte(text))
}

func succeed[T any](value T) uint32 {
	return lend([]result[T]{{0, value}}).start
}

func fail(kind string, err error) uint32 {
	return lend([]result[failure]{{1, failure{lendText(kind), lendText(validText(err))}}}).start
}

// view gives what the host has written. It is never nil.
func view[T any](items list) []T {
	if items.length == 0 {
		return []T{}
	}
	return unsafe.Slice((*T)(unsafe.Add(nil, items.start)), items.length)
}

func (text list) String() string {
	return string(view[byte](text))
}

// bytes is nil for none.
func (option optional) bytes() []byte {
	if uint8(option.tag) == 0 {
		return nil
	}
	return view[byte](option.value)
}

// The adapter for WASI asks for its stack and its state before Go's heap exists.
var (
	early     [3 << 16]byte
	earlyUsed uintptr
	hasHeap   bool
)

func init() {
	hasHeap = true
}

//go:wasmimport wasi_snapshot_preview1 adapter_monotonic_clock_set_paused
func pauseClock(isPaused bool)

// While its goroutine is pinned, an allocation neither starts the collector nor does its work.
//
//go:linkname pin runtime.procPin
func pin() int

//go:linkname unpin runtime.procUnpin
func unpin()

//go:wasmexport cabi_realloc
func allocate(old unsafe.Pointer, oldSize, align, size uint32) unsafe.Pointer {
	if !hasHeap {
		earlyUsed += -(uintptr(unsafe.Pointer(&early)) + earlyUsed) % uintptr(align)
		block := early[earlyUsed:][:size]
		earlyUsed += uintptr(size)
		return unsafe.Pointer(unsafe.SliceData(block))
	}
	// The host may not be called from here, but the allocator reads one clock, and the collector another.
	pauseClock(true)
	pin()
	block := unsafe.Pointer(unsafe.SliceData(make([]uint64, size/8+1)))
	written = append(written, block)
	unpin()
	pauseClock(false)
	copy(unsafe.Slice((*byte)(block), size), unsafe.Slice((*byte)(old), oldSize))
	return block
}
