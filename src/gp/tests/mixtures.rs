//! The default model: what it assumes, what it finds, and what it takes from a request.

use ndarray::{array, s};

use super::*;
use crate::domain::ForwardKind;
use crate::numerics::random::{normal, seeded};
use crate::numerics::testing::assert_close;

fn found(estimate: &Estimate) -> Vec<&str> {
    estimate.report.findings.iter().map(|finding| finding.code.as_str()).collect()
}

#[test]
fn the_radius_is_assumed_unless_it_is_given_or_has_a_prior() {
    let example = Example::new(with(spectral(), json!({"radius_um": 400})), line(12), [60, 60], 0);
    let (assumed, warnings) = example.fit(&ModelSpec::default());
    let stated = "The size of the CSD assumes a radius of 250 µm; intervals allow for 125 to 500 µm";
    assert_eq!((assumed.model.assumption().as_deref(), warnings), (Some(stated), vec![]));
    assert_eq!(example.fit(&spec(json!({"radius_um": 400}))).0.model.spec().radius_range_um, None);

    let estimated = |truth_um: f64| {
        let example = Example::new(with(spectral(), json!({"radius_um": truth_um})), line(12), [60, 60], 0);
        let (estimate, warnings) = example.fit(&spec(json!({"radius_um": {"range": [80, 800]}})));
        assert!(estimate.report.standard_errors["radius_um"] > 0.0 && warnings == ["radius_undetermined"]);
        let [low, high] = estimate.model.spec().radius_range_um.unwrap();
        assert!((low..high).contains(&truth_um), "{low} to {high} for {truth_um}");
        estimate.model.forward().radius_um
    };
    assert!(1.3 * estimated(150.0) < estimated(400.0));
}

#[test]
fn only_a_narrow_probe_with_no_family_and_no_field_of_a_slab_is_a_line() {
    let shanks = Array2::from_shape_fn((16, 2), |(i, axis)| [200 * (i % 2), 100 * (i / 2)][axis] as f64);
    let kind = |positions_um: &Array2<f64>, model: Value| {
        let channels = Vec::from_iter(0..positions_um.nrows());
        Layout::to_fit(&Probe::at(positions_um.view()).unwrap(), &channels, &spec(model)).unwrap().kind
    };
    assert_eq!(kind(&staggered(32), json!({"radius_um": 100})), ForwardKind::Cylinder);
    for model in [json!({"family": "separable"}), json!({"gap_um": 10}), json!({"lengthscales_um": [60, null]})] {
        assert_eq!(kind(&staggered(32), model), ForwardKind::Slab);
    }
    assert_eq!([kind(&shanks, json!({})), kind(&staggered(4), json!({}))], [ForwardKind::Slab; 2]);
}

#[test]
fn offsets_are_found_only_where_there_are_some() {
    let (mut clean_found, mut sizes_uv) = (0, Vec::new());
    for seed in 0..10 {
        let mut example = Example::new(mixture(), staggered(32), [1 + 4 * (seed as usize % 2), 100], seed);
        let clean = example.fit(&ModelSpec::default()).0;
        clean_found += usize::from(found(&clean).contains(&"offsets_removed"));
        let least = example.score(&clean.model).0;
        example.lfp += &(300.0 * normal((32, 1), &mut seeded(seed, 99)));
        let shifted = example.fit(&ModelSpec::default()).0;
        sizes_uv.push(shifted.model.offset_sd_uv());
        let (error, held) = example.score(&shifted.model);
        assert!(
            error < least + 0.15 * example.csd.pow2().mean().unwrap() && held > 0.8,
            "{seed}: {error} {least} {held}"
        );
    }
    assert!(
        clean_found == 0 && sizes_uv.iter().all(|sd_uv| (180.0..450.0).contains(sd_uv)),
        "{clean_found} {sizes_uv:?}"
    );
}

#[test]
fn offsets_leave_the_slow_activity_of_a_long_trace() {
    let mut example = Example::new(mixture(), line(8), [1, 9000], 0);
    let before = example.predict(&example.model, Output::CSD);
    let mut model = mixture();
    model["spectrum"]["offset_sd_uv"] = json!(1000);
    example.lfp += &(1000.0 * normal((8, 1), &mut seeded(1, 0)));
    let change = example.predict(&Model::fixed(&spec(model), &example.layout).unwrap(), Output::CSD) - &before;
    assert!(change.std_axis(Axis(2), 0.0).iter().all(|&sd| sd < 0.01 * before.std(0.0)));
}

#[test]
fn length_scales_and_charge_balance_bind_the_shapes_in_every_geometry() {
    for kind in [ForwardKind::Cylinder, ForwardKind::Slab, ForwardKind::Volume] {
        let (positions_um, axes) = (crate::gp::parts::dense::example_space(kind).1, kind.dimensions());
        let model =
            with(separable(), json!({"lengthscales_um": vec![150; axes], "radius_um": (axes < 3).then_some(200)}));
        let example = Example::new(model, positions_um, [4, 20], 0);
        let mut scales = vec![Value::Null; axes];
        scales[axes - 1] = json!({"range": [90, 200]});
        let request = json!({"family": "spectral", "lengthscales_um": scales, "charge_balance": true});
        let estimate = example.fit(&spec(request)).0;
        for band in estimate.model.spec().given_bands().unwrap() {
            let along = |shape: &crate::domain::ShapeSpec| shape.stretch[axes - 1] * band.lengthscales_um[axes - 1];
            assert!(band.shapes.iter().all(|shape| shape.balanced && [90.0, 180.0].contains(&along(shape))));
        }
        let back = example.fit(&estimate.model.spec()).0;
        assert_close(&array![back.report.log_likelihood], &array![estimate.report.log_likelihood], 1e-6);
    }
}

#[test]
fn intervals_hold_the_estimate_and_widen_for_a_radius_that_is_in_doubt() {
    let example = Example::new(mixture(), staggered(12), [3, 30], 0);
    let doubtful =
        Model::fixed(&spec(with(mixture(), json!({"radius_range_um": [125, 500]}))), &example.layout).unwrap();
    let outputs = [Output::CSD, Output::CsdSd, Output::CsdLow, Output::CsdHigh];
    let [csd, sd, low, high] = outputs.map(|output| example.predict(&example.model, output));
    assert_close(&(&high - &csd), &(&csd - &low), 1e-12);
    assert!((&high - &csd - 1.96 * &sd).iter().all(|&spare| spare > 0.0));
    let [lower, higher] = [Output::CsdLow, Output::CsdHigh].map(|output| example.predict(&doubtful, output));
    assert!((&low - &lower).iter().chain(&(&higher - &high)).all(|&wider| wider >= 0.0) && higher.sum() > high.sum());

    let first = Example { lfp: example.lfp.slice(s![..1, .., ..]).to_owned(), ..example };
    assert_close(&first.predict(&doubtful, Output::EvokedCsdLow), &lower.slice(s![..1, .., ..]), 1e-9);
}

#[test]
fn a_posted_mixture_past_a_limit_is_refused_by_name() {
    let layout = Example::new(mixture(), line(4), [1, 4], 0).layout;
    for (path, value, words) in [
        ("/spectrum/bands/0/shapes/0/variances", json!([]), "shapes[0].variances"),
        ("/spectrum/bands/1/shapes/2/variances", json!([1, -1]), "bands[1].shapes[2].variances"),
        ("/spectrum/bands/0/shapes/0/stretch", json!([1, 1]), "stretch has 2 entries"),
        ("/spectrum/bands/0/shapes/0/stretch", json!([1e-4]), "blobs"),
        ("/spectrum/bands/0/nuisances/0/variances", json!(vec![1; 65]), "nuisances[0].variances"),
        ("/resolution_um", json!(-1), "resolution_um"),
    ] {
        let mut model = mixture();
        *model.pointer_mut(path).unwrap() = value;
        let error = Model::fixed(&spec(model), &layout).unwrap_err();
        assert!(error.detail.contains(words), "{error}");
    }
}

#[test]
fn data_without_noise_or_with_empty_bands_give_a_model_that_can_be_posted_back() {
    let mut example = Example::new(separable(), line(9), [2, 40], 0);
    let pure = |(_, channel, sample): (usize, usize, usize)| {
        (1 + channel) as f64 * (std::f64::consts::PI * (sample as f64 + 0.5) / 40.0).cos()
    };
    for scale in [1e-6, 1.0, 1e9] {
        for reference in ["absolute", "free"] {
            example.lfp = Array3::from_shape_fn((2, 9, 40), pure) * scale;
            let model = example.fit(&spec(json!({"reference": reference}))).0.model;
            let posted = Model::fixed(&model.spec(), &example.layout).unwrap();
            assert!(example.predict(&posted, Output::CsdHigh).sum().is_finite());
        }
    }
}
