//! The system allocator, told to keep its pages and to make them large.
//!
//! Set-up makes and drops many arrays of about a megabyte. By default glibc maps and unmaps each, and the page faults
//! take a third of the set-up. Allocators that cache more eagerly need half as much memory again.

use std::alloc::{GlobalAlloc, Layout, System};

#[global_allocator]
static ALLOCATOR: LargePages = LargePages;

const LARGE_ARRAY: usize = 1 << 18;
const HUGE_PAGE: usize = 2 << 20;

struct LargePages;

pub fn keep_freed_pages() {
    for (parameter, bytes) in
        [(libc::M_MMAP_THRESHOLD, 32 << 20), (libc::M_TRIM_THRESHOLD, 256 << 20), (libc::M_TOP_PAD, 8 << 20)]
    {
        // SAFETY: `mallopt` takes plain numbers, and ignores those that it cannot use.
        unsafe { libc::mallopt(parameter, bytes) };
    }
}

fn advised(memory: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE_ARRAY && !memory.is_null() {
        let before = memory.addr() % HUGE_PAGE;
        // SAFETY: this advice changes no contents, and pages around the array that are not mapped only make the call
        // fail.
        unsafe {
            libc::madvise(
                memory.wrapping_sub(before).cast(),
                (before + size).next_multiple_of(HUGE_PAGE) + HUGE_PAGE,
                libc::MADV_HUGEPAGE,
            )
        };
    }
    memory
}

// SAFETY: every call goes to the system allocator with the caller's own arguments, and returns its result.
unsafe impl GlobalAlloc for LargePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.realloc(memory, layout, size) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(memory, layout) }
    }
}
