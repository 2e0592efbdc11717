//! The fast kernels against the plain cell matrices, on every instruction set of this processor.

use super::*;
use crate::forest::tests::random_forest;
use crate::mesh::samples;
use crate::{Equation, Field, Material, Mesh, Selection};
use octoform_kernels::{MAX_DEGREE, Real};

fn formula(text: &str) -> Field {
    Field::formula(text).unwrap()
}

fn problems(dimension: usize, degree: usize) -> Vec<Problem> {
    let diffusion = |material| Problem::new(Equation::Diffusion, degree, material);
    let elasticity = |material| Problem::new(Equation::Elasticity, degree, material);
    let sliding = Condition::displacement((0..dimension).map(|axis| (axis == 1).then_some(0.0)));
    let axes =
        |first: &str| [[first, "0.5", "0.2"], ["0", "1", "0.3"]].map(|row| row.map(formula)[..dimension].to_vec());
    let tensor = || Material::new().coefficient_diagonal([5.0, 1.0, 2.0][..dimension].to_vec()).reaction(2.0);
    let ply = || Material::new().orthotropic([14.0, 2.0, 1.0], [0.3, 0.25, 0.4], [0.6, 0.5, 0.35]);
    vec![
        diffusion(Material::new().coefficient(3.0).reaction(5.0))
            .boundary(Selection::all().at(formula("y < 0.3")), Condition::dirichlet(0.0)),
        diffusion(Material::new().coefficient(formula("if(x < 0.5, 2, 1 + y*y)")).reaction(formula("x*x")))
            .boundary("all", Condition::robin(formula("2 + y"), 0.0)),
        elasticity(Material::new().lambda(2.0).mu(0.7)).boundary(Selection::all().at(formula("x < 0.3")), sliding),
        elasticity(Material::new().young(formula("2 + x*y")).poisson(formula("0.2 + 0.1*x"))),
        diffusion(
            Material::new()
                .coefficient(formula("2 + sin(floor(8*x) + 3*floor(y/0.175))"))
                .reaction(formula("floor(4*x)^2")),
        ),
        diffusion(tensor().axes(axes("1"))),
        diffusion(tensor().axes(axes("2 + x*y"))),
        elasticity(ply().axes(axes("1"))),
        elasticity(ply().axes(axes("2 + x*y"))),
    ]
}

fn assembled_product(form: &Form, x: &[f64]) -> Vec<f64> {
    let mut y = vec![0.0; x.len()];
    for element in form.elements() {
        for (j, &column) in element.indices.iter().enumerate() {
            for (i, &row) in element.indices.iter().enumerate() {
                y[row as usize] += element.matrix[(i, j)] * x[column as usize];
            }
        }
    }
    y
}

fn assert_product<T: Real>(simd: Simd, form: &Form, x: &[f64], expected: &[f64], tolerance: f64, label: &str) {
    let mut x: Vec<T> = x.iter().map(|&x| T::from_f64(x)).collect();
    let mut y = vec![T::from_f64(f64::NAN); x.len()];
    LocalOperator::<T>::new(simd, form, 0.5, Fidelity::Exact).apply(&mut x, &mut y);
    let size = expected.iter().fold(0.0, |size: f64, y| size.max(y.abs()));
    for (got, expected) in y.iter().zip(expected) {
        assert!(
            (2.0 * got.to_f64() - expected).abs() <= tolerance * size,
            "{label} on {}: {got:?} against {expected}",
            simd.name()
        );
    }
}

fn discretize(forest: &Forest, problem: &Problem, pieces: usize) -> (Discretization, Vec<Form>) {
    let model = Model::new(forest.mesh(), problem).unwrap();
    Discretization::new(model, forest.partitioned(pieces, 1), Grouping::Pieces, Simd::best()).unwrap()
}

fn compare_kernels(dimension: usize, degree: usize, mut forest_on: impl FnMut(&Mesh) -> Forest) {
    let mut random = fastrand::Rng::with_seed(degree as u64);
    let boxes = Mesh::grid(&[0.0; 3][..dimension], &[1.0, 0.7, 1.6][..dimension], &[2, 1, 1][..dimension]).unwrap();
    let meshes = [boxes, samples::scrambled(dimension, 2, &mut random), samples::bent(dimension, 2 + degree % 2)];
    for (kind, forest) in meshes.iter().map(&mut forest_on).enumerate() {
        for (number, problem) in problems(dimension, degree).iter().enumerate() {
            // Dense matrices of high degree are slow, so there one piece of a few cells stands for the mesh.
            let pieces = if dimension == 3 && degree > 3 { 8 } else { 2 };
            let form = &discretize(&forest, problem, pieces).1[0];
            let x: Vec<f64> = (0..form.numbering.layout.length).map(|_| random.f64() - 0.5).collect();
            let expected = assembled_product(form, &x);
            let label = format!("{dimension}D, degree {degree}, mesh {kind}, problem {number}");
            for simd in Simd::available() {
                assert_product::<f64>(simd, form, &x, &expected, 1e-12, &label);
                assert_product::<f32>(simd, form, &x, &expected, 2e-5, &label);
            }
        }
    }
}

#[test]
fn products_match_the_assembled_matrix_in_2d() {
    for degree in 1..=MAX_DEGREE {
        compare_kernels(2, degree, |mesh| {
            random_forest(mesh, &Communicator::serial(), if degree < 4 { 4 } else { 2 }, 2, 1)
        });
    }
}

#[test]
fn products_match_the_assembled_matrix_in_3d() {
    for degree in 1..=3 {
        compare_kernels(3, degree, |mesh| {
            random_forest(mesh, &Communicator::serial(), if degree < 3 { 2 } else { 1 }, 1, 2)
        });
    }
}

#[test]
fn products_match_the_assembled_matrix_at_high_degree() {
    for degree in 4..=MAX_DEGREE {
        compare_kernels(3, degree, |mesh| Forest::new(mesh, &Communicator::serial()));
    }
}

#[test]
fn products_match_the_assembled_matrix_in_a_body_of_revolution() {
    let mut random = fastrand::Rng::with_seed(5);
    let forest =
        random_forest(&Mesh::grid(&[0.0, 0.0], &[1.0, 0.7], &[2, 1]).unwrap(), &Communicator::serial(), 2, 2, 1);
    for (number, problem) in (1..=MAX_DEGREE).flat_map(|degree| problems(2, degree)).enumerate() {
        let form = &discretize(&forest, &problem.axisymmetric(true), 2).1[0];
        let x: Vec<f64> = (0..form.numbering.layout.length).map(|_| random.f64() - 0.5).collect();
        for simd in Simd::available() {
            assert_product::<f64>(simd, form, &x, &assembled_product(form, &x), 1e-12, &format!("problem {number}"));
        }
    }
}

#[test]
fn the_diagonal_matches_the_assembled_matrix() {
    for (dimension, degree) in [(2, 1), (2, 5), (3, 1), (3, 2)] {
        let forest = random_forest(&samples::bent(dimension, 2), &Communicator::serial(), 1, 0, 0);
        for problem in problems(dimension, degree) {
            let form = &discretize(&forest, &problem, 1).1[0];
            let expected = crate::linalg::diagonal_of(form.numbering.layout.length, &form.elements());
            for (got, expected) in
                form.diagonal_of_cells(Fidelity::Exact, Simd::best(), |_| true).into_iter().zip(expected)
            {
                assert!((got - expected).abs() <= 1e-12 * expected, "{got} against {expected}");
            }
        }
    }
}

#[test]
fn the_strong_couplings_are_the_cell_matrices_entries_along_the_short_sides() {
    for (dimension, degree, upper, axes) in
        [(2, 3, [1.0, 0.1, 1.0], 0b010), (3, 2, [1.0, 0.9, 0.1], 0b100), (3, 2, [0.1, 1.0, 0.05], 0b101)]
    {
        let mesh = Mesh::grid(&[0.0; 3][..dimension], &upper[..dimension], &[1; 3][..dimension]).unwrap();
        let mut forest = Forest::new(&mesh, &Communicator::serial());
        forest.refine_uniformly(2).unwrap();
        // The second and the fourth have materials that the approximate operator would replace by their means.
        for problem in problems(dimension, degree)[..4].iter().step_by(2) {
            let form = &discretize(&forest, problem, 1).1[0];
            let (length, element) = (form.numbering.layout.length, form.numbering.element);
            let mut difference = faer::Mat::<f64>::zeros(length, length);
            let at = |place: usize| element.lattice(1).coordinates(place / element.components);
            let is_kept = |i: usize, j: usize| (0..3).all(|axis| axes >> axis & 1 == 1 || at(i)[axis] == at(j)[axis]);
            for crate::linalg::ElementMatrix { indices, matrix } in form.elements() {
                for (i, j) in (0..indices.len()).flat_map(|i| (0..indices.len()).map(move |j| (i, j))) {
                    difference[(indices[i] as usize, indices[j] as usize)] += f64::from(is_kept(i, j)) * matrix[(i, j)];
                }
            }
            let size = difference.norm_max();
            let StrongCouplings { diagonal, couplings, .. } = form.strong_couplings(2, Simd::best());
            diagonal.iter().enumerate().for_each(|(i, value)| difference[(i, i)] -= value);
            for coupling in couplings {
                let [a, b] = coupling.ends.map(|end| end as usize);
                difference[(a, b)] -= coupling.value;
                difference[(b, a)] -= coupling.value;
            }
            assert!(
                difference.norm_max() < 1e-12 * size,
                "{dimension}D, axes {axes:b}: {}",
                difference.norm_max() / size
            );
        }
    }
}

#[test]
fn the_mass_matrix_matches_the_quadrature_of_a_source() {
    let mut random = fastrand::Rng::with_seed(6);
    let boxes = Mesh::grid(&[0.0; 2], &[1.0, 0.7], &[2, 1]).unwrap();
    let meshes = [boxes.clone(), boxes, samples::scrambled(3, 2, &mut random), samples::bent(2, 2)];
    for ((kind, mesh), inertia) in
        meshes.iter().enumerate().flat_map(|mesh| ["2", "1 + (x > 0.5)", "2 + x * y"].map(|m| (mesh, formula(m))))
    {
        let forest = random_forest(mesh, &Communicator::serial(), 1, 1, 1);
        let solid = Material::new().young(1.0).poisson(0.3).density(inertia.clone());
        let heat = Material::new().capacity(inertia.clone());
        for problem in [Problem::new(Equation::Diffusion, 3, heat), Problem::new(Equation::Elasticity, 2, solid)] {
            let (discretization, _) = discretize(&forest, &problem.axisymmetric(kind == 1), 2);
            let [mut x, mut y] = [(); 2].map(|()| discretization.sharing().zeros());
            x.iter_mut().flatten().for_each(|x| *x = random.f64());
            discretization.mass().unwrap().apply(&discretization, &mut x, &mut y);
            let data =
                Data { discrete_sources: vec![(inertia.clone(), Arc::new(x))], ..discretization.model.data.clone() };
            let expected = discretization.load(&data, 0).unwrap();
            crate::linalg::add_scaled_vector(Simd::best(), discretization.sharing(), &mut y, -1.0, &expected);
            assert!(discretization.largest(&y) < 1e-13 * discretization.largest(&expected), "mesh {kind}");
        }
    }
}
