//! Registers from `wide`: NEON on ARM, SSE2 on x86, plain arrays elsewhere.

use super::{Arithmetic, Kernel, Lanes, Transpose};

macro_rules! portable {
    ($register:ty, $real:ty, $width:literal) => {
        impl Arithmetic for $register {
            type Real = $real;

            #[inline(always)]
            fn splat(value: $real) -> Self {
                <$register>::splat(value)
            }

            #[inline(always)]
            fn times_plus(self, factor: Self, term: Self) -> Self {
                if cfg!(target_arch = "aarch64") { self.mul_add(factor, term) } else { self * factor + term }
            }
        }

        impl Lanes for $register {
            type Run = Self;

            #[inline(never)]
            fn enter(kernel: impl Kernel) {
                kernel.run()
            }
        }

        impl Transpose for $register {
            type Tile = [Self; $width];

            #[inline(always)]
            fn transpose(tile: Self::Tile) -> Self::Tile {
                <$register>::transpose(tile)
            }
        }
    };
}

portable!(wide::f32x4, f32, 4);
portable!(wide::f64x2, f64, 2);
