use crate::elasticity::lame_cylinder;
use crate::support::*;
use octoform::Communicator;
use std::collections::BTreeSet;
use std::path::Path;

fn read<T: hdf5::H5Type>(path: &Path, name: &str) -> Vec<T> {
    hdf5::File::open(path).unwrap().dataset(&format!("VTKHDF/{name}")).unwrap().read_raw().unwrap()
}

/// For each node of each cell, its row among the points of all partitions.
pub fn point_rows(path: &Path) -> Vec<usize> {
    let mut nodes = read::<usize>(path, "Connectivity").into_iter();
    let (mut rows, mut first) = (Vec::new(), 0);
    for (references, points) in
        read(path, "NumberOfConnectivityIds").into_iter().zip(read::<usize>(path, "NumberOfPoints"))
    {
        rows.extend(nodes.by_ref().take(references).map(|node| first + node));
        first += points;
    }
    rows
}

fn write(ranks: usize, folder: &Folder, text: &str, settings: &[&str]) -> std::path::PathBuf {
    let case = folder.write("case.toml", text);
    let file = folder.path(&format!("{ranks}.vtkhdf"));
    let target = format!("output.file='{}'", file.display());
    Communicator::in_process(ranks, |comm| try_solve_on(comm, &case, &[settings, &[&target]].concat()).unwrap());
    file
}

/// The nodes of a cubic `vtkLagrangeHexahedron` as VTK 9 lists them, each as the digits of its x, y and z index.
const VTK_CUBIC: &str = "000 300 330 030 003 303 333 033 100 200 310 320 130 230 010 020 103 203 313 323 133 233 013 023 001 002 301 302 331 332
    031 032 011 021 012 022 311 321 312 322 101 201 102 202 131 231 132 232 110 210 120 220 113 213 123 223 111 211 121 221 112 212 122 222";

#[test]
fn cells_have_vtks_node_order_and_the_solution_at_equispaced_nodes() {
    let text = format!(
        "{CUBE}degree = 3\nsource = '-6*x'\n[[mesh.local]]\ncenter = 'x + y + z < 0.8'\n[[boundary]]\n\
         dirichlet = 'x^3 + y*z'\n[adapt]"
    );
    let folder = Folder::new();
    let [one, four] = [1, 4].map(|ranks| write(ranks, &folder, &text, &["solver.subdomains=3", "solver.rtol=1e-12"]));
    for name in [
        "Points",
        "Connectivity",
        "Offsets",
        "Types",
        "PointData/solution",
        "CellData/level",
        "CellData/subdomain",
        "CellData/estimate",
    ] {
        assert_eq!(read::<f64>(&one, name), read::<f64>(&four, name), "{name}");
    }
    let points = read::<f64>(&four, "Points");
    let values = read::<f64>(&four, "PointData/solution");
    let levels = read::<i32>(&four, "CellData/level");
    assert!(points.chunks(3).zip(values).all(|(p, value)| (p[0].powi(3) + p[1] * p[2] - value).abs() < 1e-9));
    let mut volume = 0.0;
    for (nodes, level) in point_rows(&four).chunks(64).zip(levels) {
        let corner = &points[3 * nodes[0]..];
        let length = 0.5f64.powi(level);
        for (node, digits) in nodes.iter().zip(VTK_CUBIC.split_whitespace()) {
            let offset = |axis: usize| length * f64::from(digits.as_bytes()[axis] - b'0') / 3.0;
            assert!((0..3).all(|axis| (points[3 * node + axis] - corner[axis] - offset(axis)).abs() < 1e-14));
        }
        volume += length.powi(3);
    }
    assert_eq!(volume, 1.0);
}

#[test]
fn stresses_on_a_curved_mesh_match_lames_solution() {
    let folder = Folder::new();
    let file = write(2, &folder, &lame_cylinder("ring-16.msh41", false), &["mesh.refine=3", "problem.degree=4"]);
    assert_eq!(read::<f64>(&file, "PointData/displacement"), read::<f64>(&file, "PointData/solution"));
    let points = read::<f64>(&file, "Points");
    let stresses = read::<f64>(&file, "PointData/stress");
    for ((point, stress), von_mises) in
        points.chunks(3).zip(stresses.chunks(6)).zip(read::<f64>(&file, "PointData/von_mises"))
    {
        let square = point[0].powi(2) + point[1].powi(2);
        let axial = 0.2;
        let radial = (1.0 - 4.0 / square) / 3.0;
        let hoop = (1.0 + 4.0 / square) / 3.0;
        let xx = (radial * point[0].powi(2) + hoop * point[1].powi(2)) / square;
        let expected = [xx, radial + hoop - xx, axial, (radial - hoop) * point[0] * point[1] / square, 0.0, 0.0];
        assert!(
            stress.iter().zip(expected).all(|(got, expected)| (got - expected).abs() < 1e-2),
            "{stress:?} against {expected:?}"
        );
        assert_close(
            von_mises,
            (0.5 * ((radial - hoop).powi(2) + (radial - axial).powi(2) + (hoop - axial).powi(2))).sqrt(),
            1e-2,
            "von Mises",
        );
    }
}

#[test]
fn an_old_file_is_replaced_only_by_a_whole_solution() {
    let folder = Folder::new();
    let text = format!("{SQUARE}source = 1{WALLS}");
    let file = folder.write("1.vtkhdf", "old");
    write(1, &folder, &text, &["solver.max_iterations=1", "solver.subdomains=7"]);
    assert_eq!(std::fs::read(&file).unwrap(), b"old");
    write(1, &folder, &text, &[]);
    assert_eq!(read::<i64>(&file, "NumberOfCells").iter().sum::<i64>(), 256);
    assert_eq!(folder.names(), ["1.vtkhdf", "case.toml"]);
}

#[test]
fn the_linear_system_is_the_same_on_any_ranks() {
    // The second system has fewer rows than there are ranks.
    for (settings, rows) in
        [(["mesh.refine=3", "solver.subdomains=6"], 49), (["mesh.refine=1", "solver.subdomains=1"], 1)]
    {
        let files = |ranks: usize| {
            let folder = Folder::new();
            let keys = ["matrix", "rhs"];
            let [matrix, rhs] = keys.map(|key| format!("output.{key}='{}'", folder.path(key).display()));
            let text = format!("{SQUARE}degree = 1\nsource = 1{WALLS}");
            write(ranks, &folder, &text, &[settings[0], settings[1], &matrix, &rhs]);
            keys.map(|key| std::fs::read_to_string(folder.path(key)).unwrap())
        };
        let alone = files(1);
        assert!(alone[0].lines().nth(1).unwrap().starts_with(&format!("{rows} {rows} ")), "{}", alone[0]);
        assert_eq!(files(4), alone);
    }
}

#[test]
fn each_partition_is_a_grid_of_its_own_and_holds_whole_pieces() {
    let (folder, text) = (Folder::new(), format!("{SQUARE}degree = 1\nsource = 1{WALLS}"));
    for (pieces, partitions) in [(5, 5), (1500, 1024)] {
        let settings = [MULTIGRID, "mesh.refine=7", &format!("solver.subdomains={pieces}")];
        let [one, three] = [1, 3].map(|ranks| write(ranks, &folder, &text, &settings));
        for name in ["NumberOfPoints", "NumberOfCells", "Connectivity", "Offsets"] {
            assert!(read::<i64>(&one, name) == read::<i64>(&three, name), "{name}");
        }
        let [points, cells, nodes, offsets, subdomains] =
            ["NumberOfPoints", "NumberOfCells", "Connectivity", "Offsets", "CellData/subdomain"]
                .map(|name| read::<usize>(&three, name));
        assert_eq!(cells.len(), partitions);
        let mut first = 0;
        for (partition, (points, cells)) in points.into_iter().zip(cells).enumerate() {
            let used: BTreeSet<usize> = nodes[4 * first..][..4 * cells].iter().copied().collect();
            assert!(used.into_iter().eq(0..points), "partition {partition}");
            assert!(offsets[first + partition..][..=cells].iter().copied().eq((0..=4 * cells).step_by(4)));
            assert!(first == 0 || subdomains[first - 1] < subdomains[first]);
            first += cells;
        }
        assert_eq!((first, offsets.len()), (1 << 14, first + partitions));
    }
}
