//! Figures: that they show the result's own numbers, the right way up, whatever the options.

use ndarray::{Array2, Array3, Axis, s};
use resvg::tiny_skia::Pixmap;
use serde_json::{Value, json};

use crate::harness::{Api, Service, id, npy};
use crate::manual::follow;

const MARKUP: &str = "<b>L4</b> & \"co\"\u{1}";

fn fixed_model() -> Value {
    json!({"radius_um": 200, "lengthscales_um": [150], "noise_variance": 4, "components": [
        {"name": "slow", "kernel": "squared_exponential", "lengthscale_ms": 10, "variance": 0.3},
        {"name": "fast", "kernel": "exponential", "lengthscale_ms": 3, "variance": 0.2},
    ]})
}

/// A sink at 200 µm and 15 ms that grows by trial, on channels that were uploaded from the deepest up.
fn lfp() -> Array3<f64> {
    Array3::from_shape_fn((6, 10, 60), |(trial, channel, sample)| {
        let bump = (-((channel as f64 - 7.0) / 1.5).powi(2) - ((sample as f64 - 15.0) / 6.0).powi(2)).exp();
        -(100.0 + 10.0 * trial as f64) * bump
            + ((trial * 7919 + channel * 104_729 + sample * sample * 31) % 17) as f64 / 4.0
    })
}

/// Gives the recording's id and a prediction.
fn predict(api: &Api, select: Value) -> (String, Value) {
    let positions_um: Vec<u32> = (0..10).rev().map(|channel| 100 * channel).collect();
    let layers = json!([{"name": MARKUP, "from_um": 430, "to_um": 2000}]);
    let probe = api.post("/v1/probes", json!({"positions_um": positions_um, "layers": layers})).ok();
    let query = format!("probe_id={}&sampling_rate_hz=1000&axes=trial,channel,time", id(&probe));
    let recording_id = id(&api.post_bytes(&format!("/v1/recordings?{query}"), npy(&lfp())).ok()).to_owned();
    let outputs = ["csd", "csd.slow", "csd_sd", "evoked_csd", "evoked_csd_se"];
    let request = json!({"recording_id": recording_id, "model": fixed_model(), "select": select, "outputs": outputs});
    let prediction = api.run("predictions", request);
    (recording_id, prediction)
}

fn path(job: &Value, query: &str) -> String {
    format!("/v1/jobs/{}/figure?{query}", id(job))
}

fn panel(api: &Api, job: &Value, query: &str) -> Value {
    api.get(&path(job, &format!("format=json&{query}"))).ok()["rows"][0][0].take()
}

/// A field of the panel's first mark of this type, with a column for each `x`.
fn plotted(panel: &Value, kind: &str, field: &str) -> Array2<f64> {
    let mark = panel["marks"].as_array().unwrap().iter().find(|mark| mark["type"] == kind).unwrap();
    let values: Vec<f64> = serde_json::from_value(mark[field].clone()).unwrap();
    let width = mark["x"].as_array().unwrap().len();
    Array2::from_shape_vec((values.len() / width, width), values).unwrap()
}

#[track_caller]
fn assert_same(plotted: Array2<f64>, expected: ndarray::ArrayView2<f64>) {
    assert_eq!(plotted.dim(), expected.dim());
    assert!(plotted.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5 * (1.0 + b.abs())), "{plotted}\n{expected}");
}

#[test]
fn the_figure_holds_the_csd_by_depth_and_the_lfp_that_the_job_saw() {
    let service = Service::start();
    let (_, job) = predict(&service, json!({"trials": [5, 1, 3], "baseline_ms": [40, 60], "exclude_channels": [0]}));
    let mut seen = lfp().select(Axis(0), &[5, 1, 3]).slice_move(s![.., 1.., ..]);
    seen -= &seen.slice(s![.., .., 40..]).mean_axis(Axis(2)).unwrap().insert_axis(Axis(2));

    let evoked = panel(&service, &job, "fade=true");
    assert_same(plotted(&evoked, "image", "values"), service.array(&job, "evoked_csd").slice(s![..;-1, ..]));
    assert_same(plotted(&evoked, "image", "errors"), service.array(&job, "evoked_csd_se").slice(s![..;-1, ..]));
    assert_same(plotted(&evoked, "stack", "values"), seen.mean_axis(Axis(0)).unwrap().view());
    assert_eq!(evoked["scale"]["range"][0].as_f64(), evoked["scale"]["range"][1].as_f64().map(|limit| -limit));

    let single = panel(&service, &job, "trial=2&window_ms=10,30&fade=true");
    assert_same(plotted(&single, "image", "values"), service.array(&job, "csd").slice(s![2, ..;-1, 10..30]));
    assert_same(plotted(&single, "image", "errors"), service.array(&job, "csd_sd").slice(s![..;-1, 10..30]));
    assert_same(plotted(&single, "stack", "values"), seen.slice(s![2, .., 10..30]));
    assert!(single["title"].as_str().unwrap().contains("trial 3"), "{}", single["title"]);
}

#[test]
fn a_shallow_early_sink_is_blue_at_the_top_left_until_depth_is_flipped() {
    let service = Service::start();
    let (_, job) = predict(&service, json!({}));
    let centre_of_blue = |query: &str| {
        let reply = service.get(&path(&job, &format!("width_px=400&height_px=300&traces=false&{query}")));
        assert_eq!(reply.headers["content-type"], "image/png");
        let picture = Pixmap::decode_png(&reply.body).unwrap();
        assert_eq!((picture.width(), picture.height()), (800, 600));
        let is_blue = |&(x, y): &(u32, u32)| picture.pixel(x, y).is_some_and(|at| at.red() < 50 && at.blue() > 90);
        // The colour bar is further right.
        let blue: Vec<_> = (0..600).flat_map(|x| (0..600).map(move |y| (x, y))).filter(is_blue).collect();
        blue.iter().fold([0, 0], |sum, (x, y)| [sum[0] + x, sum[1] + y]).map(|sum| sum / blue.len() as u32)
    };
    let ([x, y], [_, flipped]) = (centre_of_blue(""), centre_of_blue("depth_axis=up"));
    assert!(x < 280 && y < 220 && flipped > 350, "{x}, {y}, {flipped}");
}

#[test]
fn names_stay_text_in_svg() {
    let service = Service::start();
    let svg = service.get(&path(&predict(&service, json!({})).1, "format=svg")).text();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let texts: Vec<&str> =
        document.descendants().filter(|node| node.has_tag_name("text")).filter_map(|node| node.text()).collect();
    for expected in [&MARKUP.replace('\u{1}', " "), "sink", "source", "CSD (µA/mm³)", "Depth (µm)", "Time (ms)"] {
        assert!(texts.contains(&expected), "{expected} is not in {texts:?}");
    }
}

#[test]
fn an_option_that_cannot_be_honoured_is_refused_by_name() {
    let service = Service::start();
    let (recording_id, job) = predict(&service, json!({}));
    let cases = [
        ("trial=6", "trial"),
        ("array=evoked_csd&trial=0", "trial"),
        ("array=times_ms", "array"),
        ("array=csd.fast", "csd.fast"),
        ("array=csd.slow&trial=0&fade=true", "fade"),
        ("window_ms=5", "window_ms"),
        ("window_ms=NaN,5", "window_ms"),
        ("window_ms=100,200", "window_ms"),
        ("limit=0", "limit"),
        ("limit=inf", "limit"),
        ("beside=nothing", "beside"),
        ("beside=a,b,c,d", "beside"),
        ("shank=1", "shank"),
        ("panel=1", "panel"),
        ("time_ms=3", "time_ms"),
        ("width_px=199", "width_px"),
        ("height_px=3001", "height_px"),
        ("format=gif", "format"),
        ("colour=red", "colour"),
    ];
    for (query, name) in cases {
        let problem = service.get(&path(&job, query)).problem();
        assert!(problem.status < 500 && problem.detail.contains(name), "{query}: {problem:?}");
    }
    assert!(service.get(&format!("/v1/recordings/{recording_id}/figure?fade=true")).problem().detail.contains("fade"));
}

#[test]
fn a_result_is_still_drawn_once_its_recording_is_deleted() {
    let service = Service::start();
    let (recording_id, job) = predict(&service, json!({}));
    let before = plotted(&panel(&service, &job, ""), "image", "values");
    assert_eq!(service.delete(&format!("/v1/recordings/{recording_id}")).status, 204);
    assert_same(plotted(&panel(&service, &job, ""), "image", "values"), before.view());
}

#[test]
fn every_kind_of_result_is_drawn_even_at_its_smallest() {
    let service = Service::start();
    let (recording_id, prediction) = predict(&service, json!({}));
    let fit = service.get(&format!("/v1/jobs/{}", prediction["result"]["fit_id"].as_str().unwrap())).ok();
    let source = json!({"prediction_id": id(&prediction)});
    let phases_rad: Vec<[f64; 2]> = (0..20).map(|trial| [f64::from(trial), f64::from(trial * trial)]).collect();
    let jobs = [
        ("predictions", json!({"fit_id": id(&fit), "positions_um": [300], "times_ms": [7]})),
        ("predictions", json!({"fit_id": id(&fit), "select": {"subtract_evoked": true}})),
        ("predictions", json!({"recording_id": recording_id, "method": "traditional", "select": {"trials": [0]}})),
        ("fits", json!({"recording_id": recording_id, "model": {"family": "spectral"}, "restarts": 2})),
        ("simulations", json!({"template": "dipole", "trials": 1})),
        ("comparisons", json!({"recording_id": recording_id, "candidates": [{"name": MARKUP, "fit_id": id(&fit)}]})),
        ("spectra", json!({"source": source})),
        (
            "spectra",
            json!({"source": {"recording_id": recording_id, "positions": [3], "select": {"trials": [0], "window_ms": [0, 4]}}}),
        ),
        ("couplings", json!({"sources": [source], "band_hz": [100, 200]})),
        ("couplings", json!({"phases_rad": phases_rad, "groups": [MARKUP, "b"], "torus_graph": {}})),
        ("timings", json!({"sources": [{"fit_id": id(&fit)}]})),
    ];
    let jobs = jobs.map(|(route, request)| service.run(route, request));
    let mut blank = lfp();
    blank.slice_mut(s![.., 2, ..]).fill(f64::NAN);
    let blank = format!(
        "/v1/recordings/{}/figure?",
        service.upload(&blank, json!((0..10).map(|i| 50 * i).collect::<Vec<_>>()), 1e3)
    );
    for path in jobs.iter().chain([&fit]).map(|job| path(job, "")).chain([blank]) {
        let reply = service.get(&format!("{path}format=svg&width_px=200&height_px=200"));
        assert_eq!(reply.status, 200, "{path}: {}", reply.text());
        let svg = reply.text();
        let document = roxmltree::Document::parse(&svg).unwrap();
        let numbers =
            document.descendants().flat_map(|node| node.attributes()).filter(|attribute| attribute.name() != "href");
        assert!(
            numbers.map(|attribute| attribute.value()).all(|value| !value.contains("NaN") && !value.contains("inf")),
            "{svg}"
        );
    }
}

#[test]
#[ignore = "needs curl and jq"]
fn the_command_in_the_manual_draws_a_figure() {
    let (service, folder) = (Service::start(), tempfile::tempdir().unwrap());
    let (_, job) = predict(&service, json!({}));
    follow(include_str!("../../docs/dashboard.md"), &service, folder.path(), &[("PREDICTION", id(&job))]);
    let saved = std::fs::read_dir(folder.path()).unwrap().next().unwrap().unwrap().path();
    assert!(saved.to_string_lossy().ends_with("csd.pdf") && std::fs::read(saved).unwrap().starts_with(b"%PDF"));
}
