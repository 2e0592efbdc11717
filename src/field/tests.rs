use super::*;
use std::f64::consts::PI;

const POINT: Vec3 = [0.3, 0.7, -0.2];

#[test]
fn formulas_follow_the_usual_rules() {
    let [x, y, z] = POINT;
    for (formula, expected) in [
        ("1/2", 0.5),
        ("-x^2", -(x * x)),
        ("2^3^2", 512.0),
        ("2^-1 * 4", 2.0),
        ("1 - 2 - 3", -4.0),
        ("1.5e-1 + .5E+1", 5.15),
        ("x < y && y < z || !(z >= 0)", 1.0),
        ("(x != y) + (x == x) + (x <= z)", 2.0),
        ("if(z > 0, sqrt(z), Pi)", PI),
        ("z > 0 && log(z) < 1", 0.0),
        ("min(x, y, z) + max(x, y)", z + y),
        ("atan2(y, z) * floor(abs(z) * 11)", 2.0 * y.atan2(z)),
    ] {
        assert!((Field::formula(formula).unwrap().value(POINT) - expected).abs() < 1e-14, "{formula}");
    }
}

#[test]
fn an_undefined_value_is_never_hidden() {
    for formula in ["sqrt(z) < 1", "max(log(z), 0)", "if(sqrt(z), 1, 2)", "!sqrt(z)"] {
        assert!(Field::formula(formula).unwrap().value(POINT).is_nan(), "{formula}");
    }
}

#[test]
fn mistakes_name_their_cause() {
    let deep = format!("{}x{}", "(".repeat(300), ")".repeat(300));
    let long = "x+".repeat(40_000);
    for (formula, cause) in [
        ("sin(x", "expected `)`"),
        ("", "found the end"),
        ("2x", "expected an operator"),
        ("ln(x)", "unknown name `ln`"),
        ("0,5 * x", "decimal comma"),
        ("0 < x < 1", "do not chain"),
        ("x**2", "`^`"),
        ("atan2(x)", "two arguments"),
        ("1.2.3", "not a number"),
        (&deep, "nested"),
        (&long, "longer"),
    ] {
        let message = Field::formula(formula).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

const EVERY_FUNCTION: &str = "sin(x*y) + cos(z)*tan(x) - asin(x)/acos(z) + atan(y)^3 + sinh(x)*cosh(y) + tanh(z) \
    + exp(-x)*log(y) + sqrt(abs(z)) + y^x + x^2.5 + atan2(y, x) + min(x, y)*max(z, x*y) + if(x < y, z^2, x) + floor(y)";

#[test]
fn derivatives_match_differences() {
    let field = Field::formula(EVERY_FUNCTION).unwrap();
    let closure = Field::from({
        let field = field.clone();
        move |point: Vec3| field.value(point)
    });
    for axis in 0..3 {
        let [exact, difference] = [&field, &closure].map(|field| field.derivative(axis, 1e-6).value(POINT));
        assert!((exact - difference).abs() < 1e-8, "axis {axis}: {exact} against {difference}");
    }
}

#[test]
fn batches_match_single_points() {
    let grid = Points {
        coordinates: [vec![0.1, 0.2, 0.9], vec![0.5, 0.8], vec![-0.3, 0.1, 0.4, 0.6]],
        is_grid: true,
        ..Points::default()
    };
    let list: Points = (0..grid.len()).map(|i| grid.get(i)).collect();
    for formula in [EVERY_FUNCTION, "y", "z * z + 1", "x + z"] {
        let field = Field::formula(formula).unwrap();
        let mut values = Vec::new();
        for points in [&grid, &list] {
            field.evaluate(points, &mut values);
            assert_eq!(values, (0..24).map(|i| field.value(list.get(i))).collect::<Vec<_>>(), "{formula}");
        }
    }
}

#[test]
fn bounds_over_a_box_hold_every_value_in_it() {
    fn formula(random: &mut fastrand::Rng, depth: usize) -> String {
        const FORMS: [&str; 20] = [
            "A + B",
            "A - B",
            "A * B",
            "A / B",
            "A^2",
            "A^B",
            "-A",
            "!A",
            "abs(A)",
            "sqrt(A)",
            "floor(A)",
            "sin(A)",
            "log(A)",
            "min(A, B)",
            "A < B",
            "A >= B",
            "A == B",
            "A && B",
            "A || B",
            "if(A, B, C)",
        ];
        if depth == 0 {
            return ["x", "y", "z", "0", "0.5", "2"][random.usize(..6)].into();
        }
        let form = FORMS[random.usize(..FORMS.len())].to_owned();
        let fill = |text: String, slot: &str| text.replace(slot, &format!("({})", formula(random, depth - 1)));
        ["A", "B", "C"].into_iter().fold(form, fill)
    }
    let (mut random, mut zeros) = (fastrand::Rng::with_seed(3), 0);
    for depth in (1..=3).cycle().take(3000) {
        let text = formula(&mut random, depth);
        let program = parse::parse(&text, &Names::default()).unwrap();
        let lower = [(); 3].map(|()| f64::from(random.i8(-4..4)) / 2.0);
        let Some([low, high]) = program.bounds_within([lower, lower.map(|x| x + 1.0)]) else { continue };
        zeros += usize::from([low, high] == [0.0; 2]);
        for _ in 0..20 {
            let point = lower.map(|x| x + f64::from(random.u8(..=4)) / 4.0);
            assert!((low..=high).contains(&program.value(point)), "{text} at {point:?}");
        }
    }
    assert!(zeros > 200, "{zeros}");
}

#[test]
fn the_time_is_a_number_once_it_is_given_and_gives_way_to_a_name() {
    let (formula, point) = (Field::formula("if(t < 1, 0, x * t^2)").unwrap(), [3.0, 0.0, 0.0]);
    assert!(formula.value(point).is_nan() && formula.require_steady().is_err());
    assert_eq!(formula.at_time(0.5).as_constant(), Some(0.0));
    assert_eq!(formula.at_time(2.0).value(point), 12.0);

    let closure = Field::formula_with("f + t", &[("f", Field::in_time(|[x, _, _], time| x * time))]).unwrap();
    assert_eq!(closure.at_time(2.0).value(point), 8.0);
    assert!(!closure.at_time(2.0).uses_time());
    assert_eq!(Field::formula_with("2 * t", &[("t", 0.25.into())]).unwrap().as_constant(), Some(0.5));
    assert!(Field::formula("2 * T").is_err());
}
