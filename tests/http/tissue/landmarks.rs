//! How often each landmark is right on simulated neurons, and how often one is found where there is none.

use ndarray::Axis;
use serde_json::{Value, json};

use super::cases::{Case, line, neuropixels};
use super::neurons::Activity;
use crate::harness::{Service, id, npy};

/// The earliest input comes 8 ms after the stimulus.
const START_MS: f64 = -50.0;
const EVOKED: Activity = Activity { samples: 150, response: 1.0, delay_ms: 30.0, has_rhythms: false };
const QUIET: Activity = Activity { response: 0.0, ..EVOKED };
const RHYTHMIC: Activity = Activity { samples: 300, has_rhythms: true, ..QUIET };

/// The depth of the earliest input, the middle of the cells that have neither rhythm, and the top of the dendrites;
/// each with how near a landmark must be.
const TRUTHS_UM: [(&str, f64, f64); 3] =
    [("early_sink", 880.0, 100.0), ("crossover", 850.0, 200.0), ("surface", 0.0, 100.0)];

struct Scenario {
    name: &'static str,
    /// Its place in `TRUTHS_UM`.
    landmark: usize,
    is_there: bool,
    contacts_um: fn() -> Vec<[f64; 2]>,
    activity: Activity,
    spoil: fn(Case) -> Case,
}

fn averaged(mut case: Case) -> Case {
    case.lfp = case.lfp.mean_axis(Axis(0)).unwrap().insert_axis(Axis(0));
    case
}

fn scenarios() -> Vec<Scenario> {
    let sink = Scenario {
        name: "32 × 50 µm",
        landmark: 0,
        is_there: true,
        contacts_um: || line(32, 50.0),
        activity: EVOKED,
        spoil: |case| case,
    };
    let crossover = Scenario { landmark: 1, activity: RHYTHMIC, ..sink };
    let above = || line(40, 50.0).into_iter().map(|[across, depth]| [across, depth - 600.0]).collect();
    let surface = Scenario { name: "40 × 50 µm, ten of them above", landmark: 2, contacts_um: above, ..sink };
    let (with_faults, faulty) = ("with faults", Case::with_faults as fn(Case) -> Case);
    vec![
        Scenario { name: "16 × 100 µm", contacts_um: || line(16, 100.0), ..sink },
        Scenario { ..sink },
        Scenario { name: "Neuropixels, 128", contacts_um: || neuropixels(128), ..sink },
        Scenario { name: with_faults, spoil: faulty, ..sink },
        Scenario { name: "one average", spoil: averaged, ..sink },
        Scenario { name: "no response", is_there: false, activity: QUIET, ..sink },
        Scenario { name: "no response, one average", is_there: false, activity: QUIET, spoil: averaged, ..sink },
        Scenario { ..crossover },
        Scenario { name: with_faults, spoil: faulty, ..crossover },
        Scenario {
            name: "no rhythms",
            is_there: false,
            activity: Activity { has_rhythms: false, ..RHYTHMIC },
            ..crossover
        },
        Scenario { ..surface },
        Scenario { name: with_faults, spoil: faulty, ..surface },
        Scenario { name: "all contacts in tissue", is_there: false, contacts_um: sink.contacts_um, ..surface },
    ]
}

impl Scenario {
    /// The landmark's distance from the truth in a column of this seed, if one is found.
    fn miss_um(&self, service: &Service, seed: u64) -> Option<f64> {
        let radius_um = [250.0, 150.0, 400.0][seed as usize % 3];
        let case = (self.spoil)(Case::active((self.contacts_um)(), radius_um, self.activity, seed));
        let query =
            format!("probe_id={}&sampling_rate_hz=1000&start_ms={START_MS}", service.probe(json!(case.contacts_um)));
        let recording =
            service.post_bytes(&format!("/v1/recordings?{query}&axes=trial,channel,time"), npy(&case.lfp)).ok();
        // The other landmarks are of the LFP, whatever the method.
        let method = if self.landmark == 0 { "gpcsd" } else { "traditional" };
        let prediction = service.run("predictions", json!({"recording_id": id(&recording), "method": method}));
        let (name, truth_um, _) = TRUTHS_UM[self.landmark];
        let request = json!({"prediction_id": id(&prediction), "find": [name], "depth_axis": "down"});
        let result: Value = service.run("landmarks", request)["result"].take();
        assert_eq!(result[name].is_null(), result["reasons"][name].is_string());
        Some(result[name]["depth_um"].as_f64()? - truth_um)
    }

    fn is_right(&self, miss_um: f64) -> bool {
        self.is_there && miss_um.abs() <= TRUTHS_UM[self.landmark].2
    }
}

#[test]
fn each_landmark_is_found_in_neurons_that_have_it_and_in_no_others() {
    let service = Service::start();
    for scenario in scenarios().iter().filter(|scenario| scenario.name != "with faults") {
        let miss_um = scenario.miss_um(&service, 0);
        let is_right = miss_um.map_or(!scenario.is_there, |miss_um| scenario.is_right(miss_um));
        assert!(is_right, "{}, {}: {miss_um:?}", TRUTHS_UM[scenario.landmark].0, scenario.name);
    }
}

/// Prints a table of docs/evidence.md.
pub fn table() {
    const COLUMNS: u64 = 60;
    println!("\n| landmark | case | right | wrong | null | median miss |\n|---|---|--:|--:|--:|--:|");
    for scenario in scenarios() {
        let service = Service::start();
        let mut misses_um: Vec<f64> =
            (100..100 + COLUMNS).filter_map(|seed| scenario.miss_um(&service, seed)).collect();
        misses_um.sort_by(f64::total_cmp);
        let (right, null) = (
            misses_um.iter().filter(|&&miss_um| scenario.is_right(miss_um)).count(),
            COLUMNS as usize - misses_um.len(),
        );
        let median = misses_um
            .get(misses_um.len() / 2)
            .filter(|_| scenario.is_there)
            .map_or(String::new(), |miss_um| format!("{miss_um:+.0} µm"));
        let (name, right_text) =
            (TRUTHS_UM[scenario.landmark].0, if scenario.is_there { right.to_string() } else { String::new() });
        println!("| `{name}` | {} | {right_text} | {} | {null} | {median} |", scenario.name, misses_um.len() - right);
    }
}
