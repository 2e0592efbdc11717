//! The system allocator, told to keep its pages and to make them large. Where it fails, the command ends cleanly.
//!
//! Set-up makes and drops many arrays of about a megabyte. By default glibc maps and unmaps each, and the page faults
//! take a third of the set-up. Allocators that cache more eagerly need half as much memory again.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;

/// The system's allocator, which asks for huge pages for large arrays. Where the system has no memory, it removes
/// unfinished files and ends the process with status 3.
pub struct Allocator;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn keep_freed_pages() {
    for (parameter, bytes) in
        [(libc::M_MMAP_THRESHOLD, 32 << 20), (libc::M_TRIM_THRESHOLD, 256 << 20), (libc::M_TOP_PAD, 8 << 20)]
    {
        // SAFETY: `mallopt` takes plain numbers, and ignores those that it cannot use.
        unsafe { libc::mallopt(parameter, bytes) };
    }
}

/// Under `ulimit -v`, has all threads share one arena. Each further one would take 64 MiB of the address space at once.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn spare_address_space() {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `getrlimit` only fills in `limit`, and `mallopt` takes plain numbers.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
}

/// The `memory` that the system gave. If it gave none, this ends the command, where Rust would abort it.
fn granted(memory: *mut u8, size: usize) -> *mut u8 {
    thread_local!(static IS_ENDING: Cell<bool> = const { Cell::new(false) });
    // A long path takes memory to remove, so a thread may come here again.
    if !memory.is_null() || IS_ENDING.replace(true) {
        return memory;
    }
    // Other threads that fail wait in this call, so there is one message.
    crate::abandon_unfinished_files();
    // The line is made on the stack, and goes past the lock on standard error, which a waiting thread may hold.
    let mut line = std::io::Cursor::new([0; 256]);
    writeln!(
        line,
        "error: out of memory: the system refused {size} more bytes. Refine less, use more ranks, or allow more \
         memory; if an output file was finished, it is whole and serves `--restart`"
    )
    .ok();
    // SAFETY: the cursor has filled so many bytes of its array. `_exit` runs no handlers, which might allocate.
    unsafe {
        libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), line.position() as usize);
        libc::_exit(super::NO_RESOURCES.into())
    }
}

#[cfg(not(target_os = "linux"))]
fn advised(memory: *mut u8, _: usize) -> *mut u8 {
    memory
}

#[cfg(target_os = "linux")]
fn advised(memory: *mut u8, size: usize) -> *mut u8 {
    const LARGE_ARRAY: usize = 1 << 18;
    const HUGE_PAGE: usize = 2 << 20;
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
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        advised(granted(unsafe { System.alloc(layout) }, layout.size()), layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        advised(granted(unsafe { System.alloc_zeroed(layout) }, layout.size()), layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        granted(unsafe { System.realloc(memory, layout, size) }, size)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(memory, layout) }
    }
}
