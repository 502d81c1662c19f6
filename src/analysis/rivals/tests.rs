use ndarray::{Array1, Array2, Array3, array};
use serde_json::{Value, json};

use super::*;
use crate::analysis::testing::staggered_um;
use crate::gp::BlobAxis;
use crate::numerics::testing::assert_close;

const METHODS: [Method; 3] = [Method::Traditional, Method::Icsd, Method::Kcsd];

fn rival(method: Method, settings: Value, electrodes_um: &Array2<f64>) -> Result<Rival> {
    Rival::new(method, &serde_json::from_value(settings).unwrap(), electrodes_um.view()).map(Option::unwrap)
}

/// The CSD and the LFP that a rival makes of one instant.
fn estimate(rival: &Rival, lfp: &Array1<f64>, positions_um: &Array2<f64>) -> (Array1<f64>, Array1<f64>) {
    rival.check_positions(positions_um.view()).unwrap();
    let traces: Array3<f64> = lfp.clone().into_shape_with_order((1, lfp.len(), 1)).unwrap();
    let (maps, _) = rival.build(&traces, positions_um.view(), true, Progress::unwatched()).unwrap();
    (maps.csd.dot(lfp), maps.lfp.dot(lfp))
}

fn uneven_depths_um() -> Array2<f64> {
    Array2::from_shape_fn((30, 1), |(contact, _)| 60.0 * contact as f64 + 15.0 * (2.0 * contact as f64).sin())
}

/// The default cylinder or slab, without edges.
pub fn forward(dimensions: usize) -> Forward {
    forward_model(&mut Settings::default(), 0.3, vec![[-3000.0, 5000.0]; dimensions]).unwrap()
}

/// The CSD and the LFP of a Gaussian source and sink.
fn dipole(at_um: &Array2<f64>, centres_um: [&[f64]; 2], width_um: f64) -> (Array1<f64>, Array1<f64>) {
    let [source, sink] = centres_um.map(|centre_um| {
        let squared = (at_um - &ndarray::aview1(centre_um)).pow2().sum_axis(Axis(1));
        let lattice: Vec<_> = centre_um.iter().map(|&x| BlobAxis { centres_um: vec![x], width_um }).collect();
        let lfp = forward(centre_um.len()).blob_potentials(at_um.view(), &lattice).unwrap();
        ((squared * (-0.5 / width_um.powi(2))).exp(), lfp.remove_axis(Axis(1)))
    });
    (source.0 - sink.0, source.1 - sink.1)
}

fn laminar_dipole(depths_um: &Array2<f64>) -> (Array1<f64>, Array1<f64>) {
    dipole(depths_um, [&[650.0], &[1100.0]], 150.0)
}

#[test]
fn second_differences_of_a_parabola_are_exact_at_uneven_spacing() {
    let depths_um = uneven_depths_um();
    let lfp = depths_um.column(0).mapv(|depth_um| 1e-3 * (depth_um + 50.0).powi(2));
    for smoothing_um in [0.0, 120.0] {
        let rival = rival(Method::Traditional, json!({"smoothing_um": smoothing_um}), &depths_um).unwrap();
        let positions_um = rival.default_positions_um(depths_um.view());
        assert_close(&estimate(&rival, &lfp, &positions_um).0, &Array1::from_elem(28, -0.6), 1e-10);
    }
}

#[test]
fn padding_repeats_the_end_potentials() {
    let depths_um = array![[0.0], [100.0], [150.0]];
    let rival = rival(Method::Traditional, json!({"pad_ends": true}), &depths_um).unwrap();
    assert_close(&estimate(&rival, &array![10.0, 0.0, 5.0], &depths_um).0, &array![0.3, -0.8, 0.6], 1e-12);
}

#[test]
fn inverse_methods_recover_a_dipole_in_physical_units() {
    let (depths_um, between_um) = (uneven_depths_um(), column(&[310.0, 633.0, 877.0, 1111.0, 1500.0]));
    let (lfp, truth) = (laminar_dipole(&depths_um).1, laminar_dipole(&between_um));
    let variant = |name: &str| (Method::Icsd, json!({"variant": name}));
    let cases =
        [(variant("delta"), 0.1), (variant("step"), 0.2), (variant("spline"), 1e-3), ((Method::Kcsd, json!({})), 1e-3)];
    for ((method, settings), tolerance) in cases {
        let (csd, lfp) = estimate(&rival(method, settings, &depths_um).unwrap(), &lfp, &between_um);
        assert_close(&csd, &truth.0, tolerance);
        assert_close(&lfp, &truth.1, tolerance / 2.0);
    }
}

#[test]
fn planar_kcsd_recovers_a_dipole_in_physical_units() {
    let grid_um = Array2::from_shape_fn((64, 2), |(contact, axis)| 100.0 * [contact % 8, contact / 8][axis] as f64);
    let (truth, lfp) = dipole(&grid_um, [&[250.0, 230.0], &[420.0, 480.0]], 120.0);
    assert_close(&estimate(&rival(Method::Kcsd, json!({}), &grid_um).unwrap(), &lfp, &grid_um).0, &truth, 0.02);
}

#[test]
fn the_order_origin_and_direction_of_a_track_do_not_matter() {
    let depths_um = uneven_depths_um();
    let (lfp, inner_um) = (laminar_dipole(&depths_um).1, depths_um.slice(s![1..29, ..]).to_owned());
    let lfp = lfp + Array1::from_shape_fn(30, |contact| (7.0 * contact as f64).sin());
    let shuffled: Vec<usize> = (0..30).map(|place| place * 7 % 30).collect();
    for method in METHODS {
        let expected = estimate(&rival(method, json!({}), &depths_um).unwrap(), &lfp, &inner_um).0;
        for direction in [array![[-1.0]], array![[0.0, 1.0]], array![[0.48, -0.64, 0.6]]] {
            let moved = |depths_um: &Array2<f64>| depths_um.dot(&direction) + 1000.0;
            let rival = rival(method, json!({}), &moved(&depths_um.select(Axis(0), &shuffled))).unwrap();
            assert_close(&estimate(&rival, &lfp.select(Axis(0), &shuffled), &moved(&inner_um)).0, &expected, 1e-6);
        }
    }
}

#[test]
fn a_staggered_probe_treated_as_a_line_shows_no_stripes() {
    let zigzag_um = Array2::from_shape_fn((48, 2), |(contact, axis)| [16 * (contact % 2), 20 * contact][axis] as f64);
    for electrodes_um in [staggered_um(96), zigzag_um] {
        let (_, lfp) = dipole(&electrodes_um, [&[150.0, 350.0], &[150.0, 600.0]], 120.0);
        for (method, settings) in [
            (Method::Traditional, json!({"as_line": true, "smoothing_um": 0})),
            (Method::Icsd, json!({"as_line": true, "smoothing_um": 0})),
            (Method::Kcsd, json!({"as_line": true})),
        ] {
            let rival = rival(method, settings, &electrodes_um).unwrap();
            let csd = estimate(&rival, &lfp, &rival.default_positions_um(electrodes_um.view())).0;
            assert!(csd.len() >= 46 && csd.len() <= 48);
            let csd = csd.slice(s![8..csd.len() - 8]);
            let bend = |at: ndarray::ArrayView1<f64>| (at[0] - 4.0 * at[1] + 6.0 * at[2] - 4.0 * at[3] + at[4]).abs();
            let stripe = csd.windows(5).into_iter().map(bend).fold(0.0, f64::max) / 16.0;
            assert!(stripe < 0.005 * csd.fold(0.0, |most: f64, x| most.max(x.abs())), "{method}: {stripe} in {csd}");
        }
    }
}

#[test]
fn a_narrow_probe_is_a_line_unasked_and_kcsd_still_holds_back_its_noise() {
    let electrodes_um = staggered_um(64);
    let (truth, lfp) = laminar_dipole(&(&electrodes_um.slice(s![.., 1..]) + 400.0));
    let noise = crate::numerics::random::normal((1, 64, 40), &mut crate::numerics::random::seeded(1, 0));
    let lfp = noise * 0.01 * lfp.std(0.0) + lfp.insert_axis(Axis(1));
    for method in METHODS {
        let rival = rival(method, json!({}), &electrodes_um).unwrap();
        let positions_um = rival.default_positions_um(electrodes_um.view());
        let (maps, settings) = rival.build(&lfp, positions_um.view(), true, Progress::unwatched()).unwrap();
        assert!(settings.as_line == Some(true) && positions_um.nrows() >= 60, "{method}");
        if method == Method::Kcsd {
            assert!(settings.penalty.unwrap() > 1e-8, "{settings:?}");
            let found = maps.csd.dot(&lfp.index_axis(Axis(0), 0).column(0));
            assert_close(&found.slice(s![10..54]), &truth.slice(s![10..54]), 0.25);
        }
    }
}

#[test]
fn a_geometry_that_a_method_cannot_handle_names_one_that_can() {
    let corners_um = Array2::from_shape_fn((8, 3), |(corner, axis)| 400.0 * (corner >> axis & 1) as f64);
    let (face_um, narrow_um) = (corners_um.slice(s![..4, ..]).to_owned(), staggered_um(40));
    for (method, settings, electrodes_um, remedy) in [
        (Method::Traditional, json!({"as_line": false}), &narrow_um, "set settings.as_line, use method gpcsd or kcsd"),
        (Method::Icsd, json!({}), &face_um, "set settings.by_shank, use method gpcsd or kcsd"),
        (Method::Icsd, json!({"as_line": true}), &face_um, "set settings.by_shank, use method gpcsd or kcsd"),
        (Method::Kcsd, json!({}), &corners_um, "; use method gpcsd,"),
    ] {
        let error = rival(method, settings, electrodes_um).unwrap_err();
        assert!(error.code == Code::UnsupportedGeometry && error.detail.contains(remedy), "{error}");
    }
}

#[test]
fn settings_that_would_be_ignored_or_cannot_work_are_refused_by_name() {
    for (method, settings, name) in [
        (Method::Traditional, json!({"radius_um": 100}), "radius_um"),
        (Method::Kcsd, json!({"variant": "step"}), "variant"),
        (Method::Kcsd, json!({"gap_um": 5}), "gap_um"),
        (Method::Kcsd, json!({"width_um": 0.01}), "width_um"),
        (Method::Icsd, json!({"radius_um": -1}), "radius_um"),
        (Method::Gpcsd, json!({"as_line": true}), "as_line"),
    ] {
        let error = rival(method, settings, &uneven_depths_um()).unwrap_err();
        assert!(error.detail.contains(&format!("settings.{name}")), "{error}");
    }
}

#[test]
fn the_fewest_contacts_work_and_fewer_are_refused() {
    for method in METHODS {
        for few_um in [array![[0.0]], array![[0.0, 0.0], [30.0, 40.0]]] {
            assert_eq!(rival(method, json!({}), &few_um).unwrap_err().code, Code::TooLittleData);
        }
        let rival = rival(method, json!({}), &array![[0.0], [100.0], [200.0]]).unwrap();
        assert!(estimate(&rival, &array![0.0, 1.0, 0.0], &array![[100.0]]).0[0] > 0.0);
        assert!(rival.check_positions(array![[500.0]].view()).unwrap_err().detail.contains("positions_um[0]"));
    }
}

#[test]
fn cross_validation_that_overflows_is_an_error_and_no_choice() {
    let (depths_um, lfp) = (uneven_depths_um(), Array3::from_elem((1, 30, 2), 1e160));
    let built =
        rival(Method::Kcsd, json!({}), &depths_um).unwrap().build(&lfp, depths_um.view(), true, Progress::unwatched());
    assert_eq!(built.err().unwrap().code, Code::NumericalFailure);
}

#[test]
fn excluded_electrodes_get_a_value_only_where_the_method_has_one() {
    let probe_um = staggered_um(40);
    let kept: Vec<usize> = (4..40).step_by(4).filter(|&channel| channel != 20).collect();
    let rival = rival(Method::Icsd, json!({}), &probe_um.select(Axis(0), &kept)).unwrap();
    assert_eq!(rival.default_positions_um(probe_um.view()), probe_um.slice(s![4..;4, ..]));
}
