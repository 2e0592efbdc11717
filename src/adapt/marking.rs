//! Marking leaves, without gathering their indicators.

use super::Estimate;
use crate::Mark;

/// Indicators this close count as a tie, so that rounding does not break a symmetry.
const TIE: f64 = 1e-5;
/// Squared errors are counted in this many parts of their sum, since sums of integers do not depend on the ranks.
const PARTS: f64 = (1u64 << 52) as f64;

impl Estimate {
    /// A mark for each of this rank's leaves: the share `refine_fraction` of all leaves with the largest indicators is
    /// refined, and the share `coarsen_fraction` with the smallest is coarsened. Leaves that tie with the last one
    /// chosen go with it, and refinement wins. Collective.
    pub fn marks(&self, refine_fraction: f64, coarsen_fraction: f64) -> Vec<Mark> {
        let (cells, refined) = (self.comm.count(self.indicators.len()), self.share_of_cells(refine_fraction));
        let least = (refined > 0).then(|| self.quantile(&self.indicators, |_| 1, cells - refined));
        self.marks_from(&self.indicators, least, coarsen_fraction)
    }

    /// The same by the [`errors`](Self::errors), which refines the fewest leaves that hold a `share` of the squared
    /// error (Dörfler). Collective.
    pub fn bulk_marks(&self, share: f64, coarsen_fraction: f64) -> Vec<Mark> {
        let sum = self.comm.sum(self.errors.iter().map(|error| error * error));
        let parts = |error: f64| (error * error / sum * PARTS).ceil() as u64;
        let mut total = [self.errors.iter().copied().map(parts).sum()];
        self.comm.add_counts(&mut total);
        let refined = ((share.clamp(0.0, 1.0) * total[0] as f64).ceil() as u64).min(total[0]);
        let least = (refined > 0).then(|| self.quantile(&self.errors, parts, total[0] - refined));
        self.marks_from(&self.errors, least, coarsen_fraction)
    }

    fn share_of_cells(&self, fraction: f64) -> u64 {
        (fraction.clamp(0.0, 1.0) * self.comm.count(self.indicators.len()) as f64 - 1e-9).ceil() as u64
    }

    /// Refines from the `least` value on.
    fn marks_from(&self, values: &[f64], least: Option<f64>, coarsen_fraction: f64) -> Vec<Mark> {
        let largest =
            self.share_of_cells(coarsen_fraction).checked_sub(1).map(|below| self.quantile(values, |_| 1, below));
        let mark = |&value: &f64| match value {
            _ if value > 0.0 && least.is_some_and(|least| value >= least * (1.0 - TIE)) => Mark::Refine,
            _ if largest.is_some_and(|largest| value <= largest * (1.0 + TIE)) => Mark::Coarsen,
            _ => Mark::Keep,
        };
        values.iter().map(mark).collect()
    }

    /// The largest value that has at most so much weight `below` it, found byte by byte from histograms.
    fn quantile(&self, values: &[f64], weight: impl Fn(f64) -> u64, mut below: u64) -> f64 {
        let mut prefix = 0;
        for shift in (0..8).rev().map(|byte| 8 * byte) {
            let mut histogram = [0; 256];
            for &value in values.iter().filter(|value| value.to_bits() >> shift >> 8 == prefix) {
                histogram[(value.to_bits() >> shift & 255) as usize] += weight(value);
            }
            self.comm.add_counts(&mut histogram);
            let mut byte = 0;
            while below >= histogram[byte] {
                (below, byte) = (below - histogram[byte], byte + 1);
            }
            prefix = prefix << 8 | byte as u64;
        }
        f64::from_bits(prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Communicator;

    #[test]
    fn marks_match_a_sorted_list_on_any_ranks() {
        let mut random = fastrand::Rng::with_seed(3);
        let all: Vec<f64> = (0..200).map(|_| 10f64.powi(random.i32(-20..20)) * (1.0 + 1e-9 * random.f64())).collect();
        let mut sorted = all.clone();
        sorted.sort_by(f64::total_cmp);
        let expected = |&x: &f64| match x {
            _ if x > 0.5 * sorted[170] => Mark::Refine,
            _ if x < 2.0 * sorted[39] => Mark::Coarsen,
            _ => Mark::Keep,
        };
        for ranks in [1, 3] {
            let marks = Communicator::in_process(ranks, |comm| {
                let indicators = all[200 * comm.rank() / ranks..200 * (comm.rank() + 1) / ranks].to_vec();
                Estimate { comm: comm.clone(), errors: indicators.clone(), indicators, total: 1.0, relative_error: 1.0 }
                    .marks(0.15, 0.2)
            });
            assert_eq!(marks.concat(), all.iter().map(expected).collect::<Vec<_>>());
        }
    }

    #[test]
    fn bulk_marks_are_the_fewest_that_hold_their_share_on_any_ranks() {
        let mut random = fastrand::Rng::with_seed(4);
        let all: Vec<f64> = (0..200).map(|i| if i % 9 == 0 { 0.0 } else { 1e30 * random.f64().powi(4) }).collect();
        let sum_from = |least: f64| all.iter().filter(|&&x| x >= least).map(|x| x * x).sum::<f64>();
        for (ranks, share) in [(1, 0.5), (3, 0.5), (2, 0.01), (7, 0.9), (3, 1.0)] {
            let marks = Communicator::in_process(ranks, |comm| {
                let errors = all[200 * comm.rank() / ranks..200 * (comm.rank() + 1) / ranks].to_vec();
                let indicators = vec![1.0; errors.len()];
                Estimate { comm: comm.clone(), indicators, total: 1.0, errors, relative_error: 1.0 }
                    .bulk_marks(share, 0.0)
            });
            let is_needed = |x: f64| x > 0.0 && (share == 1.0 || sum_from(x.next_up()) < share * sum_from(0.0));
            let expected: Vec<Mark> =
                all.iter().map(|&x| if is_needed(x) { Mark::Refine } else { Mark::Keep }).collect();
            assert_eq!(marks.concat(), expected, "{share}");
        }
    }
}
