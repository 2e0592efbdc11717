//! A square or cube of a tree, and uniformly refined blocks of them.

use crate::base::vec3::per_axis;
use crate::mesh::{Connectivity, Entity, Location, Map, Mesh, Site, TREE_LENGTH};
use bytemuck::{Pod, Zeroable};
use morton_encoding::morton_encode;
use std::cmp::{Ordering, Reverse};

/// The finest level. It leaves 16 grid units between any two centres or vertices, to tell the nodes of a cell apart.
pub const MAX_LEVEL: usize = 26;

/// A cell, named by its centre. The lowest set bit of a coordinate is half the cell's length, and so gives its level.
///
/// Above each root stands a *stump* of twice its size, whose first and only child it is. So every leaf has a parent.
/// Cells are ordered along the Morton curve, each just before its descendants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Cell(Site);

impl Cell {
    pub fn stump(dimension: usize, tree: usize) -> Self {
        Self(Site { tree: tree as u32, at: [TREE_LENGTH, TREE_LENGTH, if dimension == 3 { TREE_LENGTH } else { 0 }] })
    }

    /// The cell of the finest level that holds a site, or that ends at it on the far side of the tree.
    pub fn finest_at(dimension: usize, site: Site) -> Self {
        let half = TREE_LENGTH >> (MAX_LEVEL + 1);
        let center =
            |axis: usize| if axis < dimension { site.at[axis].min(TREE_LENGTH - 1) & !(half - 1) | half } else { 0 };
        Self(Site { tree: site.tree, at: per_axis(center) })
    }

    /// The same for reference coordinates in a tree.
    pub fn finest_around(dimension: usize, (tree, reference): Location) -> Self {
        Self::finest_at(
            dimension,
            Site { tree: tree as u32, at: reference.map(|x| (x * f64::from(TREE_LENGTH)) as u32) },
        )
    }

    /// From the tree's reference coordinates to the cell's.
    pub fn inside(self, reference: [f64; 3]) -> [f64; 3] {
        let corner = self.corner();
        per_axis(|axis| {
            (reference[axis] * f64::from(TREE_LENGTH) - f64::from(corner[axis])) / (2.0 * f64::from(self.half()))
        })
    }

    #[inline]
    pub fn dimension(self) -> usize {
        2 + usize::from(self.0.at[2] != 0)
    }

    #[inline]
    pub fn tree(self) -> usize {
        self.0.tree as usize
    }

    /// The cell at the same place in another tree.
    pub fn in_tree(self, tree: usize) -> Self {
        Self(Site { tree: tree as u32, at: self.0.at })
    }

    #[inline]
    pub fn half(self) -> u32 {
        1 << self.0.at[0].trailing_zeros()
    }

    /// Whether bits from a file name a cell of some tree.
    pub fn is_valid(self, dimension: usize) -> bool {
        let (at, bit) = (self.0.at, self.0.at[0].trailing_zeros());
        let fits = |axis: usize| {
            if axis < dimension { at[axis] < TREE_LENGTH && at[axis].trailing_zeros() == bit } else { at[axis] == 0 }
        };
        at[0] != 0 && (0..3).all(fits) && self.level() <= MAX_LEVEL
    }

    pub fn is_stump(self) -> bool {
        self.half() == TREE_LENGTH
    }

    /// The level of the children; zero for a stump.
    #[inline]
    pub fn child_level(self) -> usize {
        self.half().leading_zeros() as usize
    }

    /// Zero for a root. A stump has no level.
    #[inline]
    pub fn level(self) -> usize {
        self.child_level() - 1
    }

    /// The lower corner.
    #[inline]
    pub fn corner(self) -> [u32; 3] {
        let [x, y, z] = self.0.at;
        [x & (x - 1), y & (y - 1), z & z.wrapping_sub(1)]
    }

    #[inline]
    fn with_axes(self, coordinate: impl Fn(usize, u32) -> u32) -> Site {
        let [x, y, z] = self.0.at;
        Site { tree: self.0.tree, at: [coordinate(0, x), coordinate(1, y), if z == 0 { 0 } else { coordinate(2, z) }] }
    }

    #[inline]
    pub fn parent(self) -> Self {
        let half = self.half();
        Self(self.with_axes(|_, x| x & !half | half << 1))
    }

    /// The child at the given corner.
    #[inline]
    pub fn child(self, index: usize) -> Self {
        let quarter = self.half() / 2;
        Self(self.with_axes(|axis, x| if index >> axis & 1 == 1 { x + quarter } else { x - quarter }))
    }

    /// Which child of its parent the cell is.
    #[inline]
    pub fn child_index(self) -> usize {
        let [x, y, z] = per_axis(|axis| u8::from(self.0.at[axis] & self.half() << 1 != 0));
        usize::from(z << 2 | y << 1 | x)
    }

    /// A key that defines the order of cells: by tree, then along the Morton curve, then the larger first.
    pub fn morton_key(self) -> (u32, u128, Reverse<u32>) {
        let [x, y, z] = self.corner();
        (self.0.tree, morton_encode([z, y, x]), Reverse(self.half()))
    }

    /// One bit for each child that the cell can have.
    #[inline]
    pub fn all_children(self) -> u8 {
        if self.is_stump() { 1 } else { u8::MAX >> (8 - (1 << self.dimension())) }
    }

    /// The children whose bits are set.
    pub fn children(self, mask: u8) -> impl Iterator<Item = Self> {
        (0..8).filter(move |index| mask >> index & 1 == 1).map(move |index| self.child(index))
    }

    /// Whether `other` is this cell or a descendant.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self.0.tree == other.0.tree && (0..3).all(|axis| self.0.at[axis].abs_diff(other.0.at[axis]) < self.half())
    }

    /// The centre of a face, edge or vertex.
    #[inline]
    pub fn site(self, entity: Entity) -> Site {
        self.with_axes(|axis, x| x - self.half() + u32::from(entity.0[axis]) * self.half())
    }

    /// Whether the cell's face lies in its tree's.
    #[inline]
    pub fn touches(self, face: usize) -> bool {
        self.site(Entity::face(face)).at[face / 2].is_multiple_of(TREE_LENGTH)
    }

    /// The cell of this size that lies beyond an entity, unless that is outside the tree.
    #[inline]
    pub fn neighbor_in_tree(self, entity: Entity) -> Option<Self> {
        let length = self.half() << 1;
        let site = self
            .with_axes(|axis, x| x.wrapping_add(length.wrapping_mul(u32::from(entity.0[axis]))).wrapping_sub(length));
        ((site.at[0] | site.at[1] | site.at[2]) < TREE_LENGTH).then_some(Self(site))
    }

    /// Visits the cells of this size that lie beyond an entity. Across a tree's boundary, all that touch it are
    /// visited.
    #[inline]
    pub fn for_each_neighbor(self, connectivity: &Connectivity, entity: Entity, mut visit: impl FnMut(Self)) {
        if let Some(neighbor) = self.neighbor_in_tree(entity) {
            visit(neighbor);
        } else if self.child_level() == 1 {
            // The neighbours of a root are the other roots at the joint.
            let trees = connectivity.members(self.tree(), entity).map(|member| member.tree as usize);
            trees.filter(|&tree| tree != self.tree()).for_each(|tree| visit(self.in_tree(tree)));
        } else {
            self.for_each_around(connectivity, self.site(entity), |cell| {
                if cell != self {
                    visit(cell);
                }
            });
        }
    }

    /// Visits the cells of this size, in any tree, that touch the centre of one of their faces, edges or vertices.
    pub fn for_each_around(self, connectivity: &Connectivity, site: Site, mut visit: impl FnMut(Self)) {
        let (half, dimension) = (self.half(), self.dimension());
        for image in connectivity.images(site) {
            let centers = |axis: usize| {
                let x = image.at[axis];
                let spans = axis == dimension || x & half != 0;
                let choices =
                    if spans { [Some(x), None] } else { [x.checked_sub(half), (x < TREE_LENGTH).then(|| x + half)] };
                choices.into_iter().flatten()
            };
            for z in centers(2) {
                for y in centers(1) {
                    centers(0).for_each(|x| visit(Self(Site { tree: image.tree, at: [x, y, z] })));
                }
            }
        }
    }

    /// Where a descendant's lower corner lies in this cell, counted in the descendant's lengths.
    pub fn offset_of(self, descendant: Self) -> [usize; 3] {
        let inner = descendant.corner();
        let outer = self.corner();
        let shift = descendant.half().trailing_zeros() + 1;
        per_axis(|axis| ((inner[axis] - outer[axis]) >> shift) as usize)
    }

    /// The map from the unit cube onto the cell.
    pub fn map(self, mesh: &Mesh) -> Map {
        let unit = |length: u32| f64::from(length) / f64::from(TREE_LENGTH);
        let mut map = mesh.map(self.tree());
        map.restrict(self.corner().map(unit), 2.0 * unit(self.half()));
        map
    }
}

impl Ord for Cell {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.0.tree != other.0.tree {
            return self.0.tree.cmp(&other.0.tree);
        }
        // The order of `morton_key`, whose keys cost too much for searches and merges (`make bench-morton`). The axis
        // with the highest differing bit decides.
        let (a, b) = (self.corner(), other.corner());
        let has_higher_bit = |x: u32, y: u32| y < x && y < x ^ y;
        let axis = [1, 0]
            .into_iter()
            .fold(2, |best, axis| if has_higher_bit(a[axis] ^ b[axis], a[best] ^ b[best]) { axis } else { best });
        (a[axis], other.half()).cmp(&(b[axis], self.half()))
    }
}

impl PartialOrd for Cell {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// All descendants of `root` that lie `depth` levels below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    pub root: Cell,
    pub depth: usize,
}

impl From<Cell> for Block {
    fn from(root: Cell) -> Self {
        Self { root, depth: 0 }
    }
}

impl Block {
    /// The level of the cells.
    pub fn level(self) -> usize {
        self.root.level() + self.depth
    }

    /// The cells along each axis.
    pub fn side(self) -> usize {
        1 << self.depth
    }

    pub fn cell_count(self) -> usize {
        1 << (self.depth * self.root.dimension())
    }

    /// The indices along the axes of a cell, where x runs fastest.
    pub fn coordinates(self, index: usize) -> [usize; 3] {
        per_axis(|axis| (index >> (axis * self.depth)) % self.side())
    }

    /// The cells, x fastest.
    pub fn cells(self) -> impl Iterator<Item = Cell> {
        let corner = self.root.corner();
        let half = self.root.half() >> self.depth;
        let center =
            move |at: [usize; 3]| self.root.with_axes(|axis, _| corner[axis] + (2 * at[axis] as u32 + 1) * half);
        (0..self.cell_count()).map(move |index| Cell(center(self.coordinates(index))))
    }

    /// The same cells, as blocks of one depth less.
    pub fn halves(self) -> impl Iterator<Item = Self> {
        self.root.children(self.root.all_children()).map(move |root| Self { root, depth: self.depth - 1 })
    }

    /// Sorts disjoint blocks along the curve, and joins them into blocks that are as large as can be.
    pub fn merge(mut blocks: Vec<Self>) -> Vec<Self> {
        blocks.sort();
        let mut merged: Vec<Self> = Vec::new();
        for mut block in blocks {
            let elder_siblings = (1 << block.root.dimension()) - 1;
            while block.root.child_index() == elder_siblings && merged.len() >= elder_siblings {
                let whole = Self { root: block.root.parent(), depth: block.depth + 1 };
                let first = merged.len() - elder_siblings;
                if !whole.halves().zip(&merged[first..]).all(|(half, &elder)| half == elder) {
                    break;
                }
                merged.truncate(first);
                block = whole;
            }
            merged.push(block);
        }
        merged.shrink_to_fit();
        merged
    }
}
