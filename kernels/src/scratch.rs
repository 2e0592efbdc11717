//! Memory aligned for the widest register.

use crate::Real;
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use std::cell::RefCell;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

/// A zeroed array that starts on a cache line.
pub struct Aligned(Vec<CacheLine>);

impl Aligned {
    pub fn zeros<T: Real>(length: usize) -> Self {
        Self(vec![CacheLine::zeroed(); lines::<T>(length)])
    }

    pub fn as_slice<T: Real>(&self) -> &[T] {
        cast_slice(&self.0)
    }

    pub fn as_mut_slice<T: Real>(&mut self) -> &mut [T] {
        cast_slice_mut(&mut self.0)
    }
}

fn lines<T>(length: usize) -> usize {
    (length * size_of::<T>()).div_ceil(size_of::<CacheLine>())
}

thread_local! {
    static SCRATCH: RefCell<Vec<CacheLine>> = const { RefCell::new(Vec::new()) };
}

/// Lends aligned arrays of the given lengths, with stale contents. They belong to the thread and only ever grow.
pub fn with_scratch<T: Real, const K: usize>(lengths: [usize; K], work: impl FnOnce([&mut [T]; K])) {
    SCRATCH.with_borrow_mut(|memory| {
        let needed = lengths.iter().map(|&length| lines::<T>(length)).sum();
        if memory.len() < needed {
            memory.resize(needed, CacheLine::zeroed());
        }
        let mut rest = &mut memory[..];
        work(lengths.map(|length| {
            let part = rest.split_off_mut(..lines::<T>(length)).expect("the memory was sized for all parts");
            &mut cast_slice_mut(part)[..length]
        }))
    })
}
