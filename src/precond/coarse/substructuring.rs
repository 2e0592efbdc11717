//! A direct solver that is spread over ranks: the multifrontal method, with the top of its tree on different ranks.
//!
//! Each piece eliminates its inner unknowns, and hands the Schur complement on the others to the next level, where two
//! pieces make one. So no rank holds more than one separator with its border, on each level.

use super::{AssembledSubproblem, CoarseScheme, CoarseSolver, Contribution, Factorization, RankGroup, Unknown, names};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::lock;
use crate::linalg::{Cholesky, Preconditioner};
use crate::precond::Built;
use crate::precond::subproblem::Subproblem;
use crate::space::{Sharing, Vector};
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

pub struct Substructuring {
    pieces: usize,
    /// Whether some body is free to move.
    may_float: bool,
}

struct Substructures {
    sharing: Arc<Sharing>,
    factors: Vec<Cholesky>,
    complements: CoarseSolver,
    /// Each subdomain's values at its shared entries.
    interfaces: Mutex<Vector>,
}

impl Substructuring {
    /// The scheme for at most so many `pieces`.
    pub fn on(pieces: usize, may_float: bool) -> Box<dyn CoarseScheme> {
        match pieces {
            1 => Box::new(Factorization { pieces, may_float, is_rounded: false }),
            _ => Box::new(Self { pieces, may_float }),
        }
    }
}

impl CoarseScheme for Substructuring {
    fn pieces(&self) -> usize {
        self.pieces
    }

    fn has_interfaces(&self) -> bool {
        true
    }

    fn factorizes(&self) -> bool {
        false
    }

    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, subproblems: &[AssembledSubproblem]) -> Result<Built> {
        let names = names(sharing, |i| subproblems[i].piece());
        let eliminate = |(i, subproblem): (usize, &AssembledSubproblem)| {
            let mut factor = subproblem.factorize_inside(self.may_float)?;
            let rigid_modes = subproblem.rigid_modes();
            let unknown = |entry: usize| Unknown {
                measure: subproblem.may_be_dependent().then(|| subproblem.diagonal()[entry]),
                rigid_modes: rigid_modes.row(entry).iter().copied().collect(),
                ..names(i, entry).into()
            };
            let unknowns = subproblem.layout().shared().map(unknown);
            let complement = Contribution::single(subproblem.piece(), unknowns, factor.take_complement());
            Ok((factor, complement))
        };
        let eliminated = first_error(subproblems.par_iter().enumerate().with_max_len(1).map(eliminate));
        let (factors, complements): (Vec<_>, Vec<_>) = sharing.comm().agree(eliminated)?.into_iter().unzip();
        let interfaces = Mutex::new(Contribution::zeros(&complements));
        let scheme = Self::on(group.pieces.div_ceil(2), self.may_float);
        let complements = CoarseSolver::new(group, sharing.comm(), complements, &*scheme)?;
        let sizes = complements.unknowns();
        Ok((Box::new(Substructures { sharing: sharing.clone(), factors, complements, interfaces }), sizes))
    }
}

impl Preconditioner for Substructures {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let (interfaces, layouts) = (&mut *lock(&self.interfaces), self.sharing.layouts());
        (&self.factors, r, &mut *interfaces, layouts).into_par_iter().for_each(|(factor, r, interface, layout)| {
            factor.eliminate(r, interface);
            interface.iter_mut().zip(&r[layout.inner..layout.owned]).for_each(|(sum, r)| *sum += r);
        });
        self.complements.solve(interfaces);
        (&self.factors, z, &*interfaces, layouts).into_par_iter().for_each(|(factor, z, interface, layout)| {
            factor.substitute(interface, z);
            z[layout.shared()].copy_from_slice(interface);
        });
    }
}
