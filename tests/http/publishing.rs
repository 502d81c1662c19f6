//! Figures as a paper needs them: their size, their words, and any geometry measured truly.

use ndarray::{Array3, s};
use resvg::tiny_skia::Pixmap;
use serde_json::{Value, json};

use crate::fixtures::{assert_near, assert_problem, job_path, session, svg, wave};
use crate::harness::{Api, Service, id};

fn scene(api: &Api, job: &Value, query: &str) -> Value {
    api.get(&format!("{}/figure?format=json&{query}", job_path(job))).ok()
}

fn panels(scene: &Value) -> Vec<&Value> {
    scene["rows"].as_array().unwrap().iter().flat_map(|row| row.as_array().unwrap()).collect()
}

fn each(scene: &Value, pointer: &str) -> Vec<Value> {
    panels(scene).iter().map(|panel| panel.pointer(pointer).cloned().unwrap_or_default()).collect()
}

fn marks<'a>(panel: &'a Value, kind: &'a str) -> impl Iterator<Item = &'a Value> {
    panel["marks"].as_array().unwrap().iter().filter(move |mark| mark["type"] == kind)
}

fn span(range: &Value) -> [f64; 2] {
    serde_json::from_value::<[f64; 2]>(range.clone()).unwrap().map(f64::round)
}

fn line_um(contacts: u32) -> Value {
    json!(Vec::from_iter((0..contacts).map(|contact| 100 * contact)))
}

fn icsd(api: &Api, recording_id: impl serde::Serialize, more: Value) -> Value {
    let mut request = json!({"recording_id": recording_id, "method": "icsd"});
    request.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    api.run("predictions", request)
}

#[test]
fn a_size_in_millimetres_holds_in_every_format_and_the_file_is_named_for_its_recording() {
    let service = Service::start();
    let recording_id = service.upload(&wave((3, 8, 40), 0), line_um(8), 1000.0);
    service.patch(&format!("/v1/recordings/{recording_id}"), json!({"name": "../day \"1\"\r\nX: y"})).ok();
    let job = icsd(&service, &recording_id, json!({}));
    let get = |query: &str| service.get(&format!("{}/figure?width_mm=127&height_mm=63.5&{query}", job_path(&job)));
    let (pdf, png) = (get("format=pdf&title=(a)%20%5C%20%CE%B1%20%E8%84%B3"), get("format=png"));
    let sides = pdf.text().split("/MediaBox [0 0 ").nth(1).unwrap().split(']').next().unwrap().to_owned();
    assert_eq!(Vec::from_iter(sides.split(' ').map(|pt| pt.parse::<f64>().unwrap().round())), [360.0, 180.0]);
    assert!(pdf.text().contains("/FontFile2") && pdf.headers["content-type"] == "application/pdf");
    let pixels = Pixmap::decode_png(&png.body).unwrap();
    assert_eq!([pixels.width(), pixels.height()], [3000, 1500]);
    assert!(get("format=svg").text().contains(r#"width="127mm" height="63.5mm""#));
    assert!(pdf.headers["content-disposition"].to_str().unwrap().contains(r#""day-1-X-y-evoked-csd.pdf";"#));
    assert_problem(get("width_px=500"), 422, "invalid_argument", "both units");
}

#[test]
fn conditions_and_their_contrast_share_a_scale_and_a_zoom_under_one_title() {
    let service = Service::start();
    let job = icsd(&service, session(&service, 0), json!({"by_condition": true}));
    let side = |name| json!({"prediction_id": id(&job), "conditions": [name]});
    let contrast = service.run("contrasts", json!({"a": side("deviant"), "b": side("standard"), "permutations": 100}));
    let shown = scene(&service, &job, &format!("contrast={}&depth_um=450,1230&title=<Fig.%202>", id(&contrast)));
    assert_eq!((&shown["title"], &each(&shown, "/title")[1]), (&json!("<Fig. 2>"), &json!("standard, 40 trials")));
    assert_eq!(each(&shown, "/y/range"), vec![json!([1230.0, 450.0]); 3]);
    assert_eq!(each(&shown, "/scale/range"), vec![shown["rows"][0][0]["scale"]["range"].clone(); 3]);
    assert!(svg(&service, &job, "&title=<Fig.%202>").contains("&lt;Fig. 2&gt;"));

    for (query, times_ms) in [("", vec![0.0]), ("stimulus_ms=none", vec![]), ("stimulus_ms=10,60", vec![10.0, 60.0])] {
        let shown = scene(&service, &job, query);
        assert_eq!(
            Vec::from_iter(marks(panels(&shown)[1], "line").map(|line| line["x"][0].as_f64().unwrap())),
            times_ms
        );
    }
    for query in ["depth_um=5000,6000", "stimulus_ms=soon", "zoom=9.x:0,1", "view=plane"] {
        let name = query.split('=').next().unwrap();
        let problem = service.get(&format!("{}/figure?{query}", job_path(&job))).problem();
        assert!(problem.status < 500 && problem.detail.contains(name), "{problem:?}");
    }
}

#[test]
fn panels_side_by_side_are_named_by_what_differs() {
    let service = Service::start();
    let recording_id = service.upload(&wave((3, 8, 40), 0), line_um(8), 1000.0);
    let [narrow, wide] =
        [100, 400].map(|radius_um| icsd(&service, &recording_id, json!({"settings": {"radius_um": radius_um}})));
    let plain = icsd(&service, &recording_id, json!({"method": "traditional"}));
    let titles = |others: &[&Value]| {
        each(
            &scene(
                &service,
                &narrow,
                &format!("beside={}", others.iter().map(|job| id(job)).collect::<Vec<_>>().join(",")),
            ),
            "/title",
        )
    };
    assert_eq!(titles(&[&wide]), ["radius 100 µm", "radius 400 µm"]);
    assert_eq!(titles(&[&plain]), ["iCSD", "Traditional"]);
}

#[test]
fn one_trace_is_not_called_evoked_nor_hidden_nor_drawn_past_the_contacts_in_use() {
    let service = Service::start();
    let recording_id = service.upload(&wave((1, 12, 1400), 0), line_um(12), 1000.0);
    let mut request = crate::fixtures::fixed_fit(&recording_id);
    request["select"] = json!({"exclude_channels": [9, 10, 11]});
    let job = service.run("predictions", request);
    let (usual, asked) = (scene(&service, &job, ""), scene(&service, &job, "traces=true&depth_um=0,1100"));
    assert!(!usual.to_string().to_lowercase().contains("evoked"));
    assert_eq!([&usual, &asked].map(|shown| marks(panels(shown)[0], "stack").count()), [0, 1]);
    assert_eq!([&usual, &asked].map(|shown| span(&each(shown, "/y/range")[0])), [[850.0, -50.0], [1100.0, 0.0]]);
}

#[test]
fn an_oblique_track_is_measured_along_itself_and_faces_as_its_recording_says() {
    let service = Service::start();
    let positions_um = Vec::from_iter((0..8).map(|contact| [48 * contact, 64 * contact, 60 * contact]));
    let recording_id = service.upload(&wave((2, 8, 40), 0), json!(positions_um), 1000.0);
    let job = icsd(&service, &recording_id, json!({}));
    let range = |query| span(&each(&scene(&service, &job, query), "/y/range")[0]);
    assert_eq!(range(""), [-50.0, 750.0]);
    service.patch(&format!("/v1/recordings/{recording_id}"), json!({"depth_axis": "down"})).ok();
    assert_eq!([range(""), range("depth_axis=up")], [[750.0, -50.0], [-50.0, 750.0]]);
}

#[test]
fn a_grid_opens_on_its_plane_and_a_quiet_column_looks_quiet() {
    let service = Service::start();
    let positions_um = Vec::from_iter((0..30).map(|contact| [400 * (contact / 6), 400 * (contact % 6)]));
    let mut lfp: Array3<f64> = 0.01 * wave((2, 30, 40), 0);
    lfp.slice_mut(s![.., 20, 17]).fill(-100.0);
    let job =
        icsd(&service, service.upload(&lfp, json!(positions_um), 3000.0), json!({"settings": {"by_shank": true}}));
    let plane = scene(&service, &job, "");
    assert_eq!(each(&plane, "/title")[0], "At 5.67 ms");
    let image = marks(panels(&plane)[0], "image").next().unwrap();
    let [x, y, values] =
        ["x", "y", "values"].map(|field| serde_json::from_value::<Vec<f64>>(image[field].clone()).unwrap());
    let sink = (0..values.len()).min_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap();
    assert!((x[sink % x.len()] - 1200.0).abs() < 200.0 && (y[sink / x.len()] - 800.0).abs() < 200.0);

    let scale = each(&plane, "/scale/range").remove(0);
    for (query, count) in [("time_ms=1", 2), ("view=shanks", 5), ("shank=0", 1)] {
        let scales = each(&scene(&service, &job, query), "/scale/range");
        assert!(scales.len() == count && scales.iter().all(|own| own.is_null() || *own == scale), "{query}");
    }
}

#[test]
fn a_method_of_lines_gives_each_shank_what_it_would_have_alone() {
    let (service, lfp) = (Service::start(), wave((2, 16, 40), 0));
    let positions_um = Vec::from_iter((0..16).map(|contact| [250 * (contact % 2), 50 * (contact / 2)]));
    let both = service.upload(&lfp, json!(positions_um), 1000.0);
    let second = Vec::from_iter(positions_um.iter().skip(1).step_by(2));
    let second = service.upload(&lfp.slice(s![.., 1..;2, ..]).to_owned(), json!(second), 1000.0);
    for method in ["icsd", "traditional"] {
        let together = icsd(&service, &both, json!({"method": method, "settings": {"by_shank": true}}));
        let at_um = service.array(&together, "positions_um");
        let rows = Vec::from_iter((0..at_um.shape()[0]).filter(|&row| at_um[[row, 0]] == 250.0));
        let alone = service.array(&icsd(&service, &second, json!({"method": method})), "csd");
        assert_near(&service.array(&together, "csd").select(ndarray::Axis(1), &rows), &alone);
    }
}
