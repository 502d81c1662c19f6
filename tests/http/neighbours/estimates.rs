//! Holds each kind's estimate of its memory to what it really allocates, on seeded requests.
//!
//! `ESTIMATE_ROUNDS=30 cargo test --release --test http estimates -- --nocapture` tries more, and prints them all.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::fixtures::wave;
use crate::harness::{Service, eventually, id, npy};

/// What any task may take beside its share.
const ALLOWANCE_BYTES: u64 = 8_000_000;

struct Requests {
    service: Service,
    root: std::path::PathBuf,
    random: ChaCha8Rng,
}

/// A stored recording.
struct Data {
    id: String,
    probe_id: Value,
    positions_um: Vec<Vec<f64>>,
    samples: usize,
}

impl Requests {
    /// Evenly spread in its logarithm.
    fn count(&mut self, least: usize, most: usize) -> usize {
        self.random.random_range((least as f64).ln()..(most as f64 + 1.0).ln()).exp().max(least as f64) as usize
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())].clone()
    }

    /// On a line, a narrow probe, a plane or in a volume, as far as `shapes` goes.
    fn data(&mut self, shapes: usize, [trials, channels, samples]: [usize; 3]) -> Data {
        let (shape, step_um) = (self.random.random_range(0..shapes), self.pick(&[10.0, 50.0, 200.0]));
        let channels = if shape == 3 { channels.min(40) } else { channels };
        let position = |channel: usize| match shape {
            0 => vec![step_um * channel as f64],
            1 => vec![[27.0, 59.0, 11.0, 43.0][channel % 4], 20.0 * (channel / 2) as f64],
            _ => (0..shape).map(|_| self.random.random_range(0.0..2000.0)).collect(),
        };
        let positions_um: Vec<_> = (0..channels).map(position).collect();
        let lfp = wave((trials, channels, samples), 0);
        std::fs::write(self.root.join("lfp.npy"), npy(&lfp)).unwrap();
        let id = self.service.upload(&lfp, json!(positions_um), 1000.0);
        let probe_id = self.service.get(&format!("/v1/recordings/{id}")).ok()["probe_id"].take();
        Data { id, probe_id, positions_um, samples }
    }

    fn any_data(&mut self, shapes: usize, [trials, channels, samples]: [[usize; 2]; 3]) -> Data {
        let (channels, samples) = (self.count(channels[0], channels[1]), self.count(samples[0], samples[1]));
        let trials = self.count(trials[0], trials[1].min(1_500_000 / (channels * samples)).max(trials[0]));
        self.data(shapes, [trials, channels, samples])
    }

    fn fixed_model(&mut self, data: &Data) -> Value {
        let axes = data.positions_um[0].len();
        let scale_um = self.count([25, 30, 120][axes - 1], 400);
        let component =
            json!({"name": "slow", "kernel": "matern32", "lengthscale_ms": self.count(2, 200), "variance": 1});
        let mut model =
            json!({"lengthscales_um": vec![scale_um; axes], "components": [component], "noise_variance": 9});
        if axes < 3 {
            model["radius_um"] = self.count(5, 500).into();
        }
        model
    }

    /// Between pairs of contacts, away from the ends.
    fn positions(&mut self, data: &Data, most: usize) -> Value {
        let (count, inner) = (self.count(1, most), &data.positions_um[2..data.positions_um.len() - 2]);
        let between = |_| {
            let (from, to, share) = (self.pick(inner), self.pick(inner), self.random.random_range(0.0..1.0));
            from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect::<Vec<f64>>()
        };
        json!((0..count).map(between).collect::<Vec<_>>())
    }

    fn select(&mut self) -> Value {
        json!({"subtract_evoked": self.random.random_bool(0.3)})
    }

    /// The route and the request of each case in turn.
    fn case(&mut self, index: usize) -> (&'static str, Value) {
        match index {
            0 => {
                let data = self.any_data(4, [[2, 50], [8, 200], [30, 3000]]);
                ("fits", json!({"recording_id": data.id, "select": self.select()}))
            }
            1 => {
                let data = self.any_data(4, [[2, 500], [8, 50], [20, 200]]);
                ("fits", json!({"recording_id": data.id, "model": {"family": "separable"}, "restarts": 2}))
            }
            2 | 3 => {
                let data = self.any_data(4, [[2, 20], [8, 100], [30, 2500]]);
                let all = ["csd", "csd_sd", "lfp", "lfp_predictive_sd", "evoked_csd_se", "evoked_csd_low", "csd.slow"];
                let outputs = [(); 3].map(|()| self.pick(&all));
                let model = if index == 2 { self.fixed_model(&data) } else { json!({}) };
                let positions_um = self.positions(&data, 400_000 / data.samples);
                let mut request =
                    json!({"recording_id": data.id, "model": model, "outputs": outputs, "positions_um": positions_um});
                if self.random.random_bool(0.3) {
                    let times = 0..self.count(1, data.samples);
                    request["times_ms"] = times.map(|time| time as f64 * 0.9).collect();
                }
                ("predictions", request)
            }
            4 => {
                let method = self.pick(&["traditional", "icsd", "kcsd"]);
                let data = self.any_data(if method == "kcsd" { 3 } else { 2 }, [[2, 50], [8, 200], [10, 2000]]);
                let (positions_um, outputs) =
                    (self.positions(&data, 400_000 / data.samples), ["evoked_csd", self.pick(&["csd", "lfp"])]);
                (
                    "predictions",
                    json!({"recording_id": data.id, "method": method, "settings": {"as_line": (method != "kcsd").then_some(true)}, "positions_um": positions_um, "outputs": outputs}),
                )
            }
            5 => {
                let data = self.data(4, [1, 24, 4]);
                let (trials, samples) = (self.count(1, 4), self.count(10, 10_000));
                let mut request =
                    json!({"probe_id": data.probe_id, "trials": trials, "samples": samples, "sampling_rate_hz": 1000});
                request["positions_um"] = self.positions(&data, 600);
                if self.random.random_bool(0.6) {
                    request["model"] = self.fixed_model(&data);
                } else {
                    request["template"] = self.pick(&["dipole", "laminar_response"]).into();
                }
                ("simulations", request)
            }
            6 => {
                let data = self.any_data(2, [[2, 20], [12, 60], [30, 1000]]);
                let candidates = [json!({}), json!({"model": self.fixed_model(&data)}), json!({"method": "kcsd"})];
                ("comparisons", json!({"recording_id": data.id, "candidates": [self.pick(&candidates)], "folds": 2}))
            }
            7 => {
                let shape =
                    self.pick(&[[1, 2, 300_007], [2, 3, 262_144], [3, 2, 99_991], [5000, 16, 16], [1, 3000, 200]]);
                let method = self.pick(&["periodogram", "welch", "multitaper"]);
                ("spectra", json!({"source": {"recording_id": self.data(1, shape).id}, "method": method}))
            }
            8 => {
                let shape = self.pick(&[[3, 2, 100_003], [30, 100, 100], [400, 12, 200]]);
                let graph = (shape[0] == 400).then(|| json!({"bootstrap": 100}));
                let sources = [json!({"recording_id": self.data(1, shape).id})];
                ("couplings", json!({"sources": sources, "band_hz": [100, 300], "torus_graph": graph}))
            }
            9 => {
                let (nodes, groups, width) = (self.count(50, 200), self.pick(&[2, 200]), self.pick(&[1, 200]));
                let labels: Vec<_> = (0..nodes).map(|node| format!("{:width$}", node % groups)).collect();
                let phases_rad = Vec::from_iter(wave((1, 30, nodes), 0).rows().into_iter().map(|row| row.to_vec()));
                let layers = self.random.random_bool(0.5).then_some(&labels);
                ("couplings", json!({"phases_rad": phases_rad, "groups": labels, "layers": layers}))
            }
            10 => {
                let (channels, trials) = (self.count(24, 60), self.count(20, 200));
                let probe_id =
                    self.service.probe(json!(Vec::from_iter((0..channels).map(|channel| 2400 * channel / channels))));
                let made = json!({"template": "laminar_response", "probe_id": probe_id, "trials": trials});
                let recording_id = self.service.run("simulations", made)["result"]["recording_id"].take();
                let fit = self
                    .service
                    .run("fits", json!({"recording_id": recording_id, "select": {"subtract_evoked": true}}));
                ("timings", json!({"sources": [{"fit_id": fit["id"]}], "max_shift_ms": self.count(2, 40)}))
            }
            11 => {
                let data = self.any_data(2, [[1, 5000], [4, 300], [100, 5000]]);
                let step = [
                    json!({"band_hz": [5, 100]}),
                    json!({"sampling_rate_hz": 300}),
                    json!({"notch": {"frequency_hz": 50}}),
                ];
                let mut request = self.pick(&step);
                request["recording_id"] = data.id.into();
                ("preparations", request)
            }
            12 => {
                let data = self.any_data(2, [[1, 1], [4, 100], [1000, 10_000]]);
                let times_ms: Vec<_> = (0..self.count(10, 5000)).map(|event| 100.0 + event as f64 * 0.1).collect();
                ("epochings", json!({"recording_id": data.id, "times_ms": times_ms, "trial_ms": [0, 10]}))
            }
            14 => {
                let [a, b] = [(); 2].map(|()| self.count(2, 60));
                let shape = self.pick(&[[a + b, 200, 250], [a + b, 4, 3000], [20_000, 4, 10], [4, 1000, 500]]);
                let id = self.data(3, shape).id;
                let half = |first| json!({"recording_id": id, "select": {"trials": Vec::from_iter((first..shape[0]).step_by(2))}});
                ("contrasts", json!({"a": half(0), "b": half(1), "threshold": 0.5, "permutations": 300}))
            }
            15 | 16 => {
                let data = self.any_data(2, [[2, 100], [8, 300], [200, 3000]]);
                let earlier =
                    json!({"recording_id": data.id, "start_ms": -50, "sampling_rate_hz": self.pick(&[500, 2500])});
                let recording_id = self.service.run("corrections", earlier)["result"]["recording_id"].take();
                let prediction =
                    self.service.run("predictions", json!({"recording_id": recording_id, "method": "kcsd"}));
                let sessions = vec![json!({"prediction_id": prediction["id"], "anchor_um": 40}); self.count(2, 12)];
                match index {
                    15 => ("landmarks", json!({"prediction_id": prediction["id"]})),
                    _ => ("averages", json!({"sessions": sessions})),
                }
            }
            17 => {
                let made = json!({"template": "two_conditions", "trials": self.count(4, 60), "samples": self.count(100, 2500)});
                let recording_id = self.service.run("simulations", made)["result"]["recording_id"].take();
                let positions_um = Vec::from_iter((0..self.count(10, 150)).map(|place| 15 * place));
                (
                    "predictions",
                    json!({"recording_id": recording_id, "by_condition": true, "positions_um": positions_um}),
                )
            }
            18 | 19 => {
                let shape = self.pick(&[[2, 2, 200_003], [20, 30, 500], [2, 100, 1000]]);
                let source = json!({"recording_id": self.data(1, shape).id});
                let request =
                    json!({"source": source, "frequencies_hz": Vec::from_iter((20..100).step_by(self.count(2, 10)))});
                if index == 18 {
                    return ("spectrograms", request);
                }
                let a = json!({"spectrogram_id": self.service.run("spectrograms", request)["id"]});
                ("contrasts", json!({"a": a, "baseline_ms": [0, 250], "window_ms": [0, 500], "permutations": 20}))
            }
            20 => {
                let shape = self.pick(&[[2, 3, 100_003], [10, 50, 400], [1, 12, 50_000]]);
                ("coherences", json!({"sources": [{"recording_id": self.data(1, shape).id}]}))
            }
            21..=23 => {
                let shape = self.pick(
                    &[[1, 3, 300_007], [1, 30, 20_000], [3, 2, 100_003], [100, 20, 500]]
                        [..if index == 23 { 2 } else { 4 }],
                );
                let source = json!({"recording_id": self.data(1, shape).id});
                match index {
                    21 => (
                        "modulations",
                        json!({"source": source, "phase_band_hz": [10, 30], "amplitude_band_hz": [80, 200], "surrogates": 20}),
                    ),
                    22 => ("cycles", json!({"source": source, "band_hz": [10, 30]})),
                    _ => {
                        ("detections", json!({"source": source, "band_hz": [10, 30], "criteria": {"threshold_sd": 1}}))
                    }
                }
            }
            _ => {
                let data = self.any_data(2, [[1, 500], [4, 400], [100, 3000]]);
                let options = json!({"sampling_rate_hz": 1000, "axes": "trial,channel,time"});
                ("imports", json!({"path": "lfp.npy", "probe_id": data.probe_id, "options": options}))
            }
        }
    }

    /// Its peak and its estimate, from the log.
    fn run(&self, route: &str, request: Value) -> [u64; 2] {
        let (job, mut line) = (self.service.run(route, request), None);
        eventually("its end is logged", || {
            line = self
                .service
                .log()
                .lines()
                .rfind(|line| line.contains(id(&job)) && line.contains("peak_bytes"))
                .map(String::from);
            line.is_some()
        });
        self.service.delete(&format!("/v1/jobs/{}", id(&job)));
        let line: Value = serde_json::from_str(&line.unwrap()).unwrap();
        ["peak_bytes", "estimated_bytes"].map(|field| line[field].as_u64().unwrap())
    }
}

#[test]
fn no_kind_of_job_allocates_more_than_its_estimate() {
    let rounds = std::env::var("ESTIMATE_ROUNDS").map_or(2, |rounds| rounds.parse().unwrap());
    let (root, mut over, mut greatest_bytes) = (TempDir::new().unwrap(), Vec::new(), 0);
    for round in 0..rounds {
        let service = Service::with(&["--log-format", "json", "--import-root", root.path().to_str().unwrap()]);
        let mut requests = Requests { service, root: root.path().into(), random: ChaCha8Rng::seed_from_u64(round) };
        for index in 0..24 {
            let (route, request) = requests.case(index);
            let [peak_bytes, estimated_bytes] = requests.run(route, request);
            let line = format!(
                "round {round}, case {index}, {route}: {} MB of {}",
                peak_bytes / 1_000_000,
                estimated_bytes / 1_000_000
            );
            println!("{line}");
            over.extend((peak_bytes > estimated_bytes + ALLOWANCE_BYTES).then_some(line));
            greatest_bytes = greatest_bytes.max(peak_bytes);
        }
    }
    assert!(over.is_empty() && greatest_bytes > 5 * ALLOWANCE_BYTES, "{over:#?}");
}
