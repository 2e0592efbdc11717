//! The arrays that a solution's file holds, and this rank's rows of each.

use super::Origin;
use super::partitions::{Counts, Partitions};
use crate::space::Numbering;
use crate::{Estimate, Solution};
use hdf5::H5Type;
use hdf5::types::TypeDescriptor;
use octoform_kernels::Element;
use std::mem::replace;

/// What an array's rows are.
#[derive(Clone, Copy)]
pub enum Content {
    /// Of all the values that are sampled at a point, those from this one on.
    Samples(usize),
    Connectivity,
    Offsets,
    Types,
    Levels,
    Pieces,
    Estimates,
    /// With the names of their trees in place of the trees.
    Cells,
}

/// An array's rows, as seen from one rank.
#[derive(Clone, Copy)]
pub struct Rows {
    /// Those of the lower ranks.
    pub before: u64,
    pub total: u64,
}

/// An array to which every rank adds consecutive rows.
pub struct Array {
    pub content: Content,
    /// In the file.
    pub path: String,
    pub kind: TypeDescriptor,
    pub width: usize,
    pub rows: Rows,
}

impl Array {
    fn of<T: H5Type>(content: Content, path: &str, width: usize, rows: Rows) -> Self {
        Self { content, path: path.into(), kind: T::type_descriptor(), width, rows }
    }

    pub fn row_bytes(&self) -> u64 {
        (self.width * self.kind.size()) as u64
    }
}

/// What a file will hold.
pub struct Contents<'a> {
    pub solution: &'a Solution,
    pub estimate: Option<&'a Estimate>,
    pub origin: Origin<'a>,
    pub element: Element,
    /// Whether neighbouring cells of a subdomain share their points. They cannot where stresses or values jump between
    /// them. A flux jumps too, but only by the error, unless the material changes; so regions have points of their own.
    pub shares_points: bool,
    /// The name and the width of all that is sampled at a point: the position, the solution, the flux, and perhaps its
    /// magnitude.
    pub samples: Vec<(&'static str, usize)>,
    pub points: Rows,
    pub cells: Rows,
    pub partitions: Partitions,
}

/// A subdomain's points, if its cells share them.
fn distinct_points(solution: &Solution, numbering: &Numbering) -> usize {
    let mut materials = vec![u32::MAX; numbering.layout.length];
    let mut count = 0;
    for (patch, indices) in numbering.lattices() {
        let material = solution.discretization.model.materials.index(patch.root.tree()) as u32;
        count += indices.iter().filter(|&&index| replace(&mut materials[index as usize], material) != material).count();
    }
    count
}

impl<'a> Contents<'a> {
    /// Collective.
    pub fn new(solution: &'a Solution, estimate: Option<&'a Estimate>, origin: Origin<'a>) -> Self {
        let discretization = &*solution.discretization;
        let element = discretization.model.element;
        let traits = discretization.model.physics.traits();
        let mut samples = vec![("Points", 3), ("solution", if traits.is_displacement { 3 } else { 1 })];
        samples.push((traits.flux.name, traits.flux.entries.len()));
        // ParaView shows a vector's length by itself.
        samples.extend((traits.flux.magnitude_name != traits.flux.name).then_some((traits.flux.magnitude_name, 1)));
        // The two sides of a periodic face have the same nodes, in different places.
        let mesh = &discretization.model.mesh;
        let shares_points = !traits.is_displacement && discretization.faces.is_none() && !mesh.has_period();

        let (mut points, mut cells, mut sizes) = (0, 0, Vec::new());
        for (subdomain, numbering) in discretization.subdomains.iter().zip(&discretization.space.numberings) {
            let own_cells = subdomain.cell_count();
            let own_points = if shares_points {
                distinct_points(solution, numbering)
            } else {
                own_cells * element.lattice(1).nodes()
            };
            (points, cells) = (points + own_points, cells + own_cells);
            sizes.push((subdomain.piece, Counts { points: own_points as u64, cells: own_cells as u64 }));
        }
        let [points, cells] = [points, cells].map(|count| {
            let (before, total) = discretization.comm().offset_and_total(count);
            Rows { before, total }
        });
        let partitions = Partitions::of_subdomains(discretization.comm(), &sizes);
        Self { solution, estimate, origin, element, shares_points, samples, points, cells, partitions }
    }

    /// The values that are sampled at one point.
    pub fn sample_width(&self) -> usize {
        self.samples.iter().map(|(_, width)| width).sum()
    }

    /// The small arrays that have a number for each partition, with their paths.
    pub fn partition_sizes(&self) -> [(&'static str, Vec<i64>); 3] {
        let (points, cells): (Vec<i64>, Vec<i64>) =
            self.partitions.sizes().map(|size| (size.points as i64, size.cells as i64)).unzip();
        let references = cells.iter().map(|cells| cells * self.element.lattice(1).nodes() as i64).collect();
        [
            ("VTKHDF/NumberOfPoints", points),
            ("VTKHDF/NumberOfCells", cells),
            ("VTKHDF/NumberOfConnectivityIds", references),
        ]
    }

    pub fn arrays(&self) -> Vec<Array> {
        let Self { points, cells, .. } = *self;
        let (mut arrays, mut first) = (Vec::new(), 0);
        for &(name, width) in &self.samples {
            let group = if first == 0 { "VTKHDF" } else { "VTKHDF/PointData" };
            arrays.push(Array::of::<f64>(Content::Samples(first), &format!("{group}/{name}"), width, points));
            first += width;
        }
        let nodes = self.element.lattice(1).nodes() as u64;
        let references = Rows { before: cells.before * nodes, total: cells.total * nodes };
        // Each partition's offsets start with a zero.
        let with_zeros = |cells: u64| cells + self.partitions.started_before(cells) as u64;
        let offsets = Rows { before: with_zeros(cells.before), total: with_zeros(cells.total) };
        arrays.extend([
            Array::of::<i64>(Content::Connectivity, "VTKHDF/Connectivity", 1, references),
            Array::of::<i64>(Content::Offsets, "VTKHDF/Offsets", 1, offsets),
            Array::of::<u8>(Content::Types, "VTKHDF/Types", 1, cells),
            Array::of::<i32>(Content::Levels, "VTKHDF/CellData/level", 1, cells),
            Array::of::<i64>(Content::Pieces, "VTKHDF/CellData/subdomain", 1, cells),
            Array::of::<u32>(Content::Cells, "Octoform/Cells", 4, cells),
        ]);
        if self.estimate.is_some() {
            arrays.push(Array::of::<f64>(Content::Estimates, "VTKHDF/CellData/estimate", 1, cells));
        }
        arrays
    }
}
