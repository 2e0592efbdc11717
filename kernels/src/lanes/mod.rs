//! The register types that kernels are written over.

mod portable;
#[cfg(target_arch = "x86_64")]
pub mod x86;

use crate::Real;
use bytemuck::Pod;
use std::ops::{Add, Div, Mul, Sub};

/// The arithmetic that a register shares with a single number.
pub trait Arithmetic: Pod + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    /// The type of one lane.
    type Real: Real;

    /// `value` in every lane.
    fn splat(value: Self::Real) -> Self;

    /// `self * factor + term`, fused where the hardware can.
    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    /// `self * factor - term`, fused where the hardware can.
    #[inline(always)]
    fn times_minus(self, factor: Self, term: Self) -> Self {
        self * factor - term
    }
}

/// A SIMD register.
pub trait Lanes: Arithmetic {
    /// The number of lanes.
    const WIDTH: usize = size_of::<Self>() / size_of::<Self::Real>();

    /// The register that moves runs of a vector into lanes. Its width divides `WIDTH`.
    type Run: Transpose<Real = Self::Real>;

    /// Runs `kernel` in a function of its own that may use this register's instructions.
    fn enter(kernel: impl Kernel);
}

/// A register whose square tiles can be transposed.
pub trait Transpose: Arithmetic {
    /// As many registers as there are lanes.
    type Tile: Pod + AsMut<[Self]>;

    /// Swaps registers and lanes.
    fn transpose(tile: Self::Tile) -> Self::Tile;
}

/// Work for [`Lanes::enter`]. Unlike a closure it is sure to be inlined, and so to get the instruction set.
pub trait Kernel {
    /// Does the work. Implementations, and all that they call, are `#[inline(always)]`.
    fn run(self);
}

impl<T: Real> Arithmetic for T {
    type Real = T;

    #[inline(always)]
    fn splat(value: T) -> T {
        value
    }
}
