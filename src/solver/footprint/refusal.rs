//! Refusing a solve that would not fit, with what would.

use super::Footprint;
use crate::base::text;
use crate::runtime::memory::Limit;
use crate::solver::scale::Scale;
use crate::{BddcOptions, CoarseSolve, Communicator, Error, ErrorKind, Method, Result, SolverOptions};

impl Footprint<'_> {
    /// Refuses a solve if, on some rank, its predicted peak times a `factor` is over the limit. Collective.
    pub fn require(self, comm: &Communicator, bytes: f64, factor: f64, limit: Limit) -> Result<()> {
        comm.agree(if factor * bytes <= limit.bytes() {
            Ok(())
        } else {
            Err(self.refusal(factor.max(1.0) * bytes, limit))
        })
    }

    fn refusal(self, bytes: f64, limit: Limit) -> Error {
        let excess = (bytes / self.ideal_bytes().unwrap_or(bytes)).max(1.0);
        let fits = |scale: Scale, options: &SolverOptions| {
            Footprint { scale, options, ..self }.ideal_bytes().is_some_and(|bytes| excess * bytes <= limit.bytes())
        };
        let doublings = |from: usize| (1..24).map(move |power| from << power);
        let hybrid =
            SolverOptions { method: Method::Bddc, krylov: None, bddc: BddcOptions::default(), ..self.options.clone() };
        let pieces = self.scale.piece_count(self.options);
        let more_pieces = doublings(pieces).take_while(|&count| count as f64 <= self.scale.cells() / 8.0);
        let mut algebraic = self.options.clone();
        algebraic.bddc.coarse = CoarseSolve::Amg;
        let remedies = [
            (self.options.method == Method::Bddc && fits(self.scale, &algebraic))
                .then(|| "`solver.bddc.coarse = \"amg\"`".to_owned()),
            fits(self.scale, &hybrid)
                .then(|| "the hybrid (`solver.method = \"bddc\"` without keys under `solver.bddc`)".to_owned()),
            more_pieces
                .into_iter()
                .find(|&count| fits(self.scale, &SolverOptions { subdomains: Some(count), ..self.options.clone() }))
                .map(|count| format!("{count} subdomains")),
            doublings(self.scale.ranks)
                .find(|&ranks| fits(self.scale.on(ranks, self.scale.threads), self.options))
                .map(|ranks| format!("{ranks} ranks with that much each")),
        ];
        let remedies: Vec<String> = remedies.into_iter().flatten().collect();
        let remedy = if remedies.is_empty() {
            "Refine less".into()
        } else {
            format!("What would fit: {}", remedies.join(", or "))
        };
        let unknowns = self.scale.unknowns();
        let needed = text::bytes(bytes);
        Error::new(
            ErrorKind::Memory,
            format!(
                "about {unknowns:.1e} unknowns need {needed} of memory on a rank, over the limit of {limit}. {remedy}"
            ),
        )
    }
}
