//! The arithmetic that a core can do at most, to judge the kernels by.

use crate::lanes::{Kernel, Lanes};
use crate::{Real, Simd};
use std::hint::black_box;

/// Enough independent sums to hide the latency of a multiply-add, and few enough to stay in registers.
const CHAINS: usize = 12;

pub struct MultiplyAdds<V>(pub usize, pub V);

impl<V: Lanes> Kernel for MultiplyAdds<V> {
    #[inline(always)]
    fn run(self) {
        let Self(rounds, factor) = self;
        let mut sums = black_box([factor; CHAINS]);
        for _ in 0..rounds {
            for sum in &mut sums {
                *sum = sum.times_plus(factor, factor);
            }
        }
        black_box(sums);
    }
}

impl Simd {
    /// Does nothing but multiply and add in f64, and returns the number of operations.
    pub fn multiply_add_at_peak(self, rounds: usize) -> usize {
        f64::backend(self).multiply_add(rounds);
        2 * CHAINS * rounds * self.width::<f64>()
    }
}
