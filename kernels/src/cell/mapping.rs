//! Jacobians, recomputed at each quadrature point from a few registers.

use crate::lanes::Lanes;

/// The Jacobian J at one point, in the form that weak forms use.
pub trait Jacobian<V> {
    fn determinant(&self) -> V;
    /// A reference gradient in physical coordinates, times the determinant.
    fn to_physical(&self, gradient: [V; 3]) -> [V; 3];
    /// The transpose of [`to_physical`](Self::to_physical): what a flux is tested with.
    fn to_reference(&self, flux: [V; 3]) -> [V; 3];
}

/// The geometry of a batch. Coordinates count cells from the patch's corner.
pub trait Mapping<V> {
    /// What all points of a line along x share.
    type Line;
    type Jacobian: Jacobian<V>;

    fn line(&self, y: V, z: V) -> Self::Line;
    fn jacobian(&self, line: &Self::Line, x: V) -> Self::Jacobian;
}

/// A box, whose Jacobian is diagonal and the same everywhere.
#[derive(Clone, Copy)]
pub struct Diagonal<V, const D: usize> {
    cofactors: [V; 3],
    determinant: V,
}

impl<V: Lanes, const D: usize> Diagonal<V, D> {
    #[inline(always)]
    pub fn new(edges: &[V]) -> Self {
        let cofactors = if D == 3 {
            [edges[1] * edges[2], edges[0] * edges[2], edges[0] * edges[1]]
        } else {
            [edges[1], edges[0], V::zeroed()]
        };
        Self { cofactors, determinant: cofactors[0] * edges[0] }
    }
}

impl<V: Lanes, const D: usize> Mapping<V> for Diagonal<V, D> {
    type Line = ();
    type Jacobian = Self;

    #[inline(always)]
    fn line(&self, _: V, _: V) {}

    #[inline(always)]
    fn jacobian(&self, _: &(), _: V) -> Self {
        *self
    }
}

impl<V: Lanes, const D: usize> Jacobian<V> for Diagonal<V, D> {
    #[inline(always)]
    fn determinant(&self) -> V {
        self.determinant
    }

    #[inline(always)]
    fn to_physical(&self, [x, y, z]: [V; 3]) -> [V; 3] {
        [self.cofactors[0] * x, self.cofactors[1] * y, self.cofactors[2] * z]
    }

    #[inline(always)]
    fn to_reference(&self, flux: [V; 3]) -> [V; 3] {
        self.to_physical(flux)
    }
}

/// A full Jacobian, by the normals of the reference planes: the rows of its adjugate.
pub struct Cofactors<V, const D: usize> {
    normals: [[V; 3]; 3],
    determinant: V,
}

impl<V: Lanes, const D: usize> Jacobian<V> for Cofactors<V, D> {
    #[inline(always)]
    fn determinant(&self) -> V {
        self.determinant
    }

    #[inline(always)]
    fn to_physical(&self, gradient: [V; 3]) -> [V; 3] {
        let [a, b, c] = self.normals;
        [
            dot::<V, D>([a[0], b[0], c[0]], gradient),
            dot::<V, D>([a[1], b[1], c[1]], gradient),
            dot::<V, D>([a[2], b[2], c[2]], gradient),
        ]
    }

    #[inline(always)]
    fn to_reference(&self, flux: [V; 3]) -> [V; 3] {
        let [a, b, c] = self.normals;
        [dot::<V, D>(a, flux), dot::<V, D>(b, flux), dot::<V, D>(c, flux)]
    }
}

/// A bilinear or trilinear map, by its coefficients of x, y, xy, z, xz, yz and xyz.
pub struct Multilinear<V, const D: usize>([[V; 3]; 7]);

impl<V: Lanes, const D: usize> Multilinear<V, D> {
    #[inline(always)]
    pub fn new(registers: &[V]) -> Self {
        let mut terms = [[V::zeroed(); 3]; 7];
        for term in 0..(1 << D) - 1 {
            for i in 0..D {
                terms[term][i] = registers[term * D + i];
            }
        }
        Self(terms)
    }
}

/// Along a line the x tangent is constant, and the y and z tangents are each `start + x * slope`.
pub struct Tangents<V> {
    x: [V; 3],
    y: [[V; 3]; 2],
    z: [[V; 3]; 2],
}

impl<V: Lanes, const D: usize> Mapping<V> for Multilinear<V, D> {
    type Line = Tangents<V>;
    type Jacobian = Cofactors<V, D>;

    #[inline(always)]
    fn line(&self, y: V, z: V) -> Tangents<V> {
        let [cx, cy, cxy, cz, cxz, cyz, cxyz] = self.0;
        if D == 2 {
            return Tangents { x: along(cx, y, cxy), y: [cy, cxy], z: [cz, cz] };
        }
        let y_slope = along(cxy, z, cxyz);
        Tangents {
            x: along(along(cx, z, cxz), y, y_slope),
            y: [along(cy, z, cyz), y_slope],
            z: [along(cz, y, cyz), along(cxz, y, cxyz)],
        }
    }

    #[inline(always)]
    fn jacobian(&self, line: &Tangents<V>, x: V) -> Cofactors<V, D> {
        Cofactors::from_tangents([line.x, along(line.y[0], x, line.y[1]), along(line.z[0], x, line.z[1])])
    }
}

impl<V: Lanes, const D: usize> Cofactors<V, D> {
    #[inline(always)]
    fn from_tangents([x, y, z]: [[V; 3]; 3]) -> Self {
        let zero = V::zeroed();
        let normals = if D == 3 {
            [cross(y, z), cross(z, x), cross(x, y)]
        } else {
            [[y[1], zero - y[0], zero], [zero - x[1], x[0], zero], [zero; 3]]
        };
        Self { normals, determinant: dot::<V, D>(normals[0], x) }
    }
}

#[inline(always)]
fn along<V: Lanes>(start: [V; 3], t: V, slope: [V; 3]) -> [V; 3] {
    [t.times_plus(slope[0], start[0]), t.times_plus(slope[1], start[1]), t.times_plus(slope[2], start[2])]
}

#[inline(always)]
fn cross<V: Lanes>(a: [V; 3], b: [V; 3]) -> [V; 3] {
    [a[1].times_minus(b[2], a[2] * b[1]), a[2].times_minus(b[0], a[0] * b[2]), a[0].times_minus(b[1], a[1] * b[0])]
}

#[inline(always)]
fn dot<V: Lanes, const D: usize>(a: [V; 3], b: [V; 3]) -> V {
    let planar = a[1].times_plus(b[1], a[0] * b[0]);
    if D == 3 { a[2].times_plus(b[2], planar) } else { planar }
}
