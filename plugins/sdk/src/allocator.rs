//! A component's allocator. Libraries such as serde_json make and free very many small blocks, and a list of the free
//! ones of each size serves those several times faster than the standard allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

/// The size of a small block is a multiple of this, which is also its alignment.
const STEP: usize = 8;
const MAX_SMALL: usize = 256;

/// For each size the first free block, which holds the address of the next. A component has one thread.
static FREE: [AtomicPtr<u8>; MAX_SMALL / STEP] = [const { AtomicPtr::new(ptr::null_mut()) }; _];

pub struct FreeLists;

/// The list of a small block, and the layout that all of its blocks have.
#[inline(always)]
fn class(layout: Layout) -> Option<(&'static AtomicPtr<u8>, Layout)> {
    let index = layout.size().wrapping_sub(1) / STEP;
    let list = FREE.get(index).filter(|_| layout.align() <= STEP)?;
    Some((list, Layout::from_size_align((index + 1) * STEP, STEP).ok()?))
}

// SAFETY: a small block comes from the system with its list's layout, and never goes back. It is in at most one list, and
// only while it is free. Every other block is the system's alone.
unsafe impl GlobalAlloc for FreeLists {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match class(layout) {
            Some((list, _)) if !list.load(Relaxed).is_null() => {
                let block = list.load(Relaxed);
                // SAFETY: `dealloc` has written an address at the start of each block in a list.
                list.store(unsafe { block.cast::<*mut u8>().read() }, Relaxed);
                block
            }
            // SAFETY: neither layout is empty.
            small => unsafe { System.alloc(small.map_or(layout, |(_, layout)| layout)) },
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match class(layout) {
            Some((list, _)) => {
                // SAFETY: the block is free, and has the room and the alignment for an address.
                unsafe { block.cast::<*mut u8>().write(list.load(Relaxed)) };
                list.store(block, Relaxed);
            }
            // SAFETY: the system has made it with this layout.
            None => unsafe { System.dealloc(block, layout) },
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let Ok(wanted) = Layout::from_size_align(size, layout.align()) else {
            return ptr::null_mut();
        };
        // SAFETY: the caller owns the block, which has `layout`, and the new one is apart from it.
        unsafe {
            if class(layout).is_none() && class(wanted).is_none() {
                return System.realloc(block, layout, size);
            }
            let moved = self.alloc(wanted);
            if !moved.is_null() {
                ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
