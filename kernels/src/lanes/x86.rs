//! AVX2 and AVX-512 registers.
//!
//! Every intrinsic here is sound for one reason: these types are used only by the backends that
//! `Real::backend` hands out for a `Simd`, and a `Simd` exists only for a detected instruction set.

use super::{Arithmetic, Kernel, Lanes, Transpose};
use bytemuck::{Pod, Zeroable};
use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul, Sub};

macro_rules! register {
    ($name:ident($raw:ty): $real:ty, moved by $run:ty, needs $features:literal,
     $splat:ident $fmadd:ident $fmsub:ident, $($operator:ident $method:ident $intrinsic:ident),*) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name($raw);

        // SAFETY: a register is plain numbers without padding, and any bits are valid.
        unsafe impl Zeroable for $name {}
        // SAFETY: as for `Zeroable`.
        unsafe impl Pod for $name {}

        $(impl $operator for $name {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: see the module's comment.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        })*

        impl Arithmetic for $name {
            type Real = $real;

            #[inline(always)]
            fn splat(value: $real) -> Self {
                // SAFETY: see the module's comment.
                Self(unsafe { $splat(value) })
            }

            #[inline(always)]
            fn times_plus(self, factor: Self, term: Self) -> Self {
                // SAFETY: see the module's comment.
                Self(unsafe { $fmadd(self.0, factor.0, term.0) })
            }

            #[inline(always)]
            fn times_minus(self, factor: Self, term: Self) -> Self {
                // SAFETY: see the module's comment.
                Self(unsafe { $fmsub(self.0, factor.0, term.0) })
            }
        }

        impl Lanes for $name {
            type Run = $run;

            #[inline(always)]
            fn enter(kernel: impl Kernel) {
                #[target_feature(enable = $features)]
                #[inline(never)]
                fn with_features(kernel: impl Kernel) {
                    kernel.run()
                }
                // SAFETY: see the module's comment.
                unsafe { with_features(kernel) }
            }
        }
    };
}

register!(F32x8(__m256): f32, moved by F32x8, needs "avx2,fma", _mm256_set1_ps _mm256_fmadd_ps _mm256_fmsub_ps,
    Add add _mm256_add_ps, Sub sub _mm256_sub_ps, Mul mul _mm256_mul_ps, Div div _mm256_div_ps);
register!(F64x4(__m256d): f64, moved by F64x4, needs "avx2,fma", _mm256_set1_pd _mm256_fmadd_pd _mm256_fmsub_pd,
    Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
// Short runs are far more common than long ones, so AVX-512 moves its data in 256-bit tiles too.
register!(F32x16(__m512): f32, moved by F32x8, needs "avx512f,avx2,fma", _mm512_set1_ps _mm512_fmadd_ps _mm512_fmsub_ps,
    Add add _mm512_add_ps, Sub sub _mm512_sub_ps, Mul mul _mm512_mul_ps, Div div _mm512_div_ps);
register!(F64x8(__m512d): f64, moved by F64x4, needs "avx512f,avx2,fma", _mm512_set1_pd _mm512_fmadd_pd _mm512_fmsub_pd,
    Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

impl Transpose for F64x4 {
    type Tile = [Self; 4];

    #[inline(always)]
    fn transpose([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        // SAFETY: see the module's comment.
        unsafe {
            let ab_even = _mm256_unpacklo_pd(a.0, b.0);
            let ab_odd = _mm256_unpackhi_pd(a.0, b.0);
            let cd_even = _mm256_unpacklo_pd(c.0, d.0);
            let cd_odd = _mm256_unpackhi_pd(c.0, d.0);
            [
                Self(_mm256_permute2f128_pd::<0x20>(ab_even, cd_even)),
                Self(_mm256_permute2f128_pd::<0x20>(ab_odd, cd_odd)),
                Self(_mm256_permute2f128_pd::<0x31>(ab_even, cd_even)),
                Self(_mm256_permute2f128_pd::<0x31>(ab_odd, cd_odd)),
            ]
        }
    }
}

impl Transpose for F32x8 {
    type Tile = [Self; 8];

    #[inline(always)]
    fn transpose(rows: [Self; 8]) -> [Self; 8] {
        let top = transpose_halves([rows[0], rows[1], rows[2], rows[3]]);
        let bottom = transpose_halves([rows[4], rows[5], rows[6], rows[7]]);
        let mut columns = rows;
        for i in 0..4 {
            // SAFETY: see the module's comment.
            unsafe {
                columns[i] = Self(_mm256_permute2f128_ps::<0x20>(top[i], bottom[i]));
                columns[i + 4] = Self(_mm256_permute2f128_ps::<0x31>(top[i], bottom[i]));
            }
        }
        columns
    }
}

/// Transposes the two 4 × 4 tiles that lie in the low and the high halves of four registers.
#[inline(always)]
fn transpose_halves([a, b, c, d]: [F32x8; 4]) -> [__m256; 4] {
    // SAFETY: see the module's comment.
    unsafe {
        let ab_low = _mm256_unpacklo_ps(a.0, b.0);
        let ab_high = _mm256_unpackhi_ps(a.0, b.0);
        let cd_low = _mm256_unpacklo_ps(c.0, d.0);
        let cd_high = _mm256_unpackhi_ps(c.0, d.0);
        [
            _mm256_shuffle_ps::<0x44>(ab_low, cd_low),
            _mm256_shuffle_ps::<0xee>(ab_low, cd_low),
            _mm256_shuffle_ps::<0x44>(ab_high, cd_high),
            _mm256_shuffle_ps::<0xee>(ab_high, cd_high),
        ]
    }
}
