//! Fetching the next batch's values while this one is computed.

const CACHE_LINE: usize = 64;

/// Stretches of the input and the output vector, of equal length, that are about to be touched for the first time.
#[derive(Clone, Copy)]
pub struct Upcoming {
    starts: [*const u8; 2],
    lines: usize,
    lines_per_step: usize,
}

impl Upcoming {
    pub fn new<T>(input: &[T], output: &[T]) -> Self {
        Self {
            starts: [input.as_ptr().cast(), output.as_ptr().cast()],
            lines: size_of_val(input).div_ceil(CACHE_LINE),
            lines_per_step: 0,
        }
    }

    /// Spreads the requests over so many calls of [`step`](Self::step), since a burst would stall the arithmetic.
    #[inline(always)]
    pub fn in_steps(self, steps: usize) -> Self {
        Self { lines_per_step: self.lines.div_ceil(steps).min(8), ..self }
    }

    #[inline(always)]
    pub fn step(&mut self) {
        for _ in 0..self.lines_per_step.min(self.lines) {
            for start in &mut self.starts {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: every x86-64 processor has this instruction, and it never faults.
                unsafe {
                    std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(start.cast());
                }
                *start = start.wrapping_add(CACHE_LINE);
            }
            self.lines -= 1;
        }
    }
}
