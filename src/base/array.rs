//! Lists that never change, and so may lie in memory that processes share.

use bytemuck::{Pod, cast_slice};
use bytes::Bytes;
use std::marker::PhantomData;

/// Cloning it is cheap.
#[derive(Clone)]
pub struct Array<T> {
    bytes: Bytes,
    items: PhantomData<T>,
}

struct Owner<T>(Vec<T>);

impl<T: Pod> AsRef<[u8]> for Owner<T> {
    fn as_ref(&self) -> &[u8] {
        cast_slice(&self.0)
    }
}

impl<T: Pod + Send> Array<T> {
    /// The `owner`'s bytes must be aligned for the items.
    pub fn of_owner(owner: impl AsRef<[u8]> + Send + 'static) -> Self {
        Self { bytes: Bytes::from_owner(owner), items: PhantomData }
    }

    /// A `part` of this list's memory, which it keeps alive.
    pub fn part<U: Pod + Send>(&self, part: &[U]) -> Array<U> {
        // An empty part of `Bytes` would lose its alignment.
        if part.is_empty() {
            return Vec::new().into();
        }
        Array { bytes: self.bytes.slice_ref(cast_slice(part)), items: PhantomData }
    }
}

impl<T: Pod + Send> From<Vec<T>> for Array<T> {
    fn from(items: Vec<T>) -> Self {
        Self::of_owner(Owner(items))
    }
}

impl<T: Pod + Send> FromIterator<T> for Array<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T: Pod> std::ops::Deref for Array<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        cast_slice(&self.bytes)
    }
}

impl<T: Pod + std::fmt::Debug> std::fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self[..].fmt(f)
    }
}
