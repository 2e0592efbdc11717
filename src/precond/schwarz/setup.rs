//! Setting up the overlapping subdomains and the coarse operator.

use super::overlap::{Grown, grow};
use super::{Schwarz, SchwarzSubdomain, geneo};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::Pool;
use crate::linalg::{ElementMatrix, NullSpace, diagonal_of, orthonormal_basis};
use crate::operator::{Discretization, Form};
use crate::physics::RigidBodyModes;
use crate::precond::coarse::{CoarseFunctions, CoarseScheme, CoarseSolver, Contribution, RankGroup, Unknown, names};
use crate::precond::{CoarseSpace, SchwarzOptions};
use crate::space::{Key, Role, Sharing, Unplaced, Vector, place};
use faer::Mat;
use octoform_kernels::Simd;
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

impl Schwarz {
    /// `coarse` says how the coarse operator is solved, and `room` how many sums it must be able to carry. Collective.
    pub fn new(
        discretization: &Discretization,
        forms: &[Form],
        options: &SchwarzOptions,
        (group, coarse): (&RankGroup, &dyn CoarseScheme),
        may_float: bool,
        room: usize,
    ) -> Result<Self> {
        let Discretization { space, forest, operators, simd, .. } = discretization;
        let (sharing, comm) = (&space.sharing, discretization.comm());
        let piece = |i: usize| discretization.subdomains[i].piece;
        let rank_of = |key: &Key| forest.cuts().rank_of_piece(key[0] as usize);
        let elements = forms.par_iter().map(Form::elements).collect();
        let grown = grow(sharing, elements, names(sharing, piece), rank_of, options.overlap);
        let unplaced = |own: &Grown| Unplaced {
            roles: vec![Role::Inner; own.keys.len()],
            candidates: own.keys.iter().copied().zip(0..).collect(),
        };
        let (overlapping, places) = place(comm, 1, grown.iter().map(unplaced).collect(), rank_of);
        let unities = partition_of_unity(&overlapping, &grown, &places, options.overlap);
        let rigid_modes = if options.coarse == CoarseSpace::Kernel {
            rigid_modes_on_overlap(discretization, &overlapping, &places)
        } else {
            Vec::new()
        };

        let local = (grown, places, unities).into_par_iter().enumerate().with_max_len(1);
        let local = local.map(|(i, (grown, mut places, unity))| {
            let cells = grown.into_elements(&places);
            let neumann: Vec<_> =
                cells.iter().filter(|(layer, _)| *layer <= options.overlap).map(|(_, cell)| cell.clone()).collect();
            let dirichlet: Vec<_> = cells.into_iter().map(|(_, cell)| cell).collect();
            let vectors = match options.coarse {
                CoarseSpace::Geneo => {
                    geneo::coarse_vectors(&neumann, &dirichlet, &unity, options.vectors, options.threshold)?
                }
                CoarseSpace::Kernel => weighted_basis(&rigid_modes, i, &unity),
                CoarseSpace::None => Mat::zeros(unity.len(), 0),
            };
            // A subdomain that covers a whole free body has a singular matrix.
            let null_space = NullSpace::none().and_more_if(may_float);
            let factor = null_space.factorize(&dirichlet, &diagonal_of(unity.len(), &dirichlet), Mat::new)?;
            places.truncate(sharing.layouts()[i].free);
            let functions = CoarseFunctions::default();
            Ok((SchwarzSubdomain { operator: operators[i].clone(), places, unity, factor, functions }, vectors))
        });
        let (mut subdomains, vectors): (Vec<SchwarzSubdomain>, Vec<Mat<f64>>) =
            comm.agree(first_error(local))?.into_iter().unzip();
        share_vectors(discretization, &overlapping, &mut subdomains, &vectors);

        let total = comm.count(subdomains.len());
        let contributions = (&subdomains, forms).into_par_iter().enumerate().map(|(i, (subdomain, form))| {
            with_room(subdomain.contribution(piece(i), form, *simd, may_float), room, total)
        });
        let contributions: Vec<Contribution> = contributions.collect();
        let work = Mutex::new((Contribution::zeros(&contributions), overlapping.zeros()));
        let coarse =
            (options.coarse != CoarseSpace::None).then(|| CoarseSolver::new(group, comm, contributions, coarse));
        Ok(Self {
            sharing: sharing.clone(),
            overlapping,
            subdomains,
            coarse: coarse.transpose()?,
            work,
            scratch: Pool::default(),
        })
    }
}

impl SchwarzSubdomain {
    /// The subdomain's part of Zᵀ A Z. The coarse functions of neighbours may depend on each other. One may also be a
    /// rigid-body mode of a free body, whose energy is mere rounding, and which is scaled by the fine diagonal instead.
    fn contribution(&self, piece: usize, form: &Form, simd: Simd, may_float: bool) -> Contribution {
        let matrix = self.functions.galerkin(form.numbering.layout.length, |x, y| self.operator.apply(x, y));
        let diagonal = if may_float { form.diagonal(simd) } else { Vec::new() };
        let measures = self.functions.squared_norms(&diagonal);
        let unknown = |(&key, measure): (&Key, f64)| Unknown { measure: Some(measure), ..key.into() };
        Contribution::single(piece, self.functions.keys.iter().zip(measures).map(unknown), matrix)
    }
}

/// Gives each of so many `subdomains` its share of an identity block, so that the coarse solve just adds up what it is
/// given there.
fn with_room(mut contribution: Contribution, room: usize, subdomains: u64) -> Contribution {
    let indices = (contribution.unknowns.len() as u32..).take(room).collect();
    let matrix = Arc::new(Mat::<f64>::identity(room, room) / subdomains as f64);
    contribution.elements.push(ElementMatrix { indices, matrix });
    contribution.unknowns.extend((0..room as u32).map(|number| Unknown::from([0, u32::MAX, number, 0])));
    contribution
}

/// Weights that fall from one on a subdomain's own cells to zero on its last layer, scaled to add up to one.
/// Collective.
fn partition_of_unity(overlapping: &Sharing, grown: &[Grown], places: &[Vec<u32>], overlap: usize) -> Vector {
    let mut own = overlapping.partial_zeros();
    for ((weights, grown), places) in own.parts_mut().iter_mut().zip(grown).zip(places) {
        for (&layer, &place) in grown.layers.iter().zip(places) {
            weights[place as usize] = 1.0 - layer as f64 / overlap.max(1) as f64;
        }
    }
    let sums = overlapping.sum(own.clone());
    (own.parts(), sums, overlapping.layouts())
        .into_par_iter()
        .map(|(own, sums, layout)| (0..layout.free).map(|i| own[i] / sums[i]).collect())
        .collect()
}

/// Each of the mesh's rigid-body modes, on the overlapping subdomains. Collective.
fn rigid_modes_on_overlap(
    Discretization { model, space, .. }: &Discretization,
    overlapping: &Sharing,
    places: &[Vec<u32>],
) -> Vec<Vector> {
    let rigid_modes = RigidBodyModes::of_mesh(&model.mesh, model.physics);
    let owned: Vec<Mat<f64>> = space
        .numberings
        .par_iter()
        .map(|numbering| rigid_modes.at(&model.mesh, numbering, 0..numbering.layout.owned))
        .collect();
    let spread = |mode: usize| {
        let mut vector = overlapping.partial_zeros();
        for ((array, values), places) in vector.parts_mut().iter_mut().zip(&owned).zip(places) {
            values.col(mode).iter().zip(places).for_each(|(&value, &place)| array[place as usize] = value);
        }
        overlapping.sum(vector)
    };
    (0..rigid_modes.count()).map(spread).collect()
}

fn weighted_basis(rigid_modes: &[Vector], subdomain: usize, unity: &[f64]) -> Mat<f64> {
    let basis = orthonormal_basis(
        rigid_modes.iter().map(|mode| mode[subdomain].iter().zip(unity).map(|(x, weight)| x * weight).collect()),
        1e-8,
    );
    Mat::from_fn(unity.len(), basis.len(), |i, j| basis[j][i])
}

/// Gives each subdomain its own and its neighbours' coarse vectors, at its own entries. Collective.
fn share_vectors(
    discretization: &Discretization,
    overlapping: &Sharing,
    subdomains: &mut [SchwarzSubdomain],
    vectors: &[Mat<f64>],
) {
    let owner = |i: usize| [discretization.subdomains[i].piece as u32, overlapping.index(i)];
    let inner = |i: usize| overlapping.layouts()[i].inner;
    let arrived = overlapping.swap(|i, link, letter| {
        letter.put(owner(i));
        letter.put_matrix(&Mat::from_fn(link.places.len(), vectors[i].ncols(), |row, j| {
            vectors[i][(inner(i) + link.places[row] as usize, j)]
        }));
    });
    (subdomains, arrived).into_par_iter().enumerate().for_each(|(i, (subdomain, arrived))| {
        let mut entry_at = vec![None; subdomain.unity.len()];
        subdomain.places.iter().zip(0..).for_each(|(&place, entry)| entry_at[place as usize] = Some(entry));
        subdomain.functions.add(owner(i), entry_at.iter().copied(), vectors[i].as_ref());
        for (link, letter) in overlapping.links(i).iter().zip(arrived) {
            let mut letter = letter.read();
            subdomain.functions.add(
                letter.value(),
                link.places.iter().map(|&place| entry_at[inner(i) + place as usize]),
                letter.matrix(),
            );
        }
    });
}
