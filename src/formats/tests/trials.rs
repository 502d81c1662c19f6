//! Events, and the trials around them.

use ndarray::s;
use proptest::prelude::*;

use super::*;
use crate::formats::Events;
use crate::numerics::testing::seeded_cases;

fn events(text: &str, query: &str) -> Result<Events> {
    Events::from_text(text, &serde_urlencoded::from_str(query).unwrap())
}

#[test]
fn events_read_alike_as_any_table() {
    let expected = Events::new(vec![500.0, 1250.0], Some(vec!["left".into(), "2".into()])).unwrap();
    for (text, query) in [
        ("time_ms,condition\n500,left\n1250,2", ""),
        ("\u{feff}Session 3\r\nLabel;Time (s)\r\nleft;0,5\r\n;\r\n2;1,25\r\n", ""),
        ("onset\tduration\ttrial_type\n0.5\tn/a\tleft\n1.25\tn/a\t2", ""),
        ("cue,go,side\n1,0.5,left\n2,1.25,2", "event_column=go&condition_column=side&time_unit=s"),
        ("0.5,left\n1.25,2", "event_column=0&condition_column=1&time_unit=s"),
        (r#"[{"time_s": 0.5, "stimulus": "left"}, {"time_s": 1.25, "stimulus": 2}]"#, ""),
        (r#"{"times_ms": [500, 1250], "conditions": ["left", 2]}"#, ""),
    ] {
        assert_eq!(events(text, query).as_ref(), Ok(&expected), "{text}");
    }
    assert_eq!(events("[0.5, 1.25]", "time_unit=s").unwrap().times_ms, expected.times_ms);
}

#[test]
fn the_unit_and_the_column_of_events_are_never_guessed() {
    assert_refused(events("time\n1\n2", ""), Code::MissingArgument, &["time_unit"]);
    assert_refused(events("cue,go\n1,2\n3,4", "time_unit=s"), Code::AmbiguousInput, &["event_column", "\"go\""]);
    assert_refused(events("t_s\n1\n2\nlate\n4\n5", ""), Code::DamagedFile, &["line 4", "late"]);
    let spoiled = "t,label\nabout 1,a\n2,b\n3,c";
    assert_refused(events(spoiled, "time_unit=s"), Code::DamagedFile, &["line 2", "about 1"]);
    assert_eq!(events("t_s,label\n,a\n2,b\n3,c", "").unwrap().count(), 3);
    assert_eq!(events("[NaN, 2]", "time_unit=s").unwrap().count(), 2);
}

#[test]
fn labels_in_a_code_page_come_with_a_warning() {
    let files = [("lfp", fixture("table.csv")), ("e", b"t_ms,label\n0,gr\xfcn".into())];
    let opened = open_set(&files, "spacing_um=50&events=e&trial_ms=0,4").unwrap();
    assert_eq!(opened.conditions(), ["grün"]);
    assert!(opened.warning("encoding_guessed").contains("grün"));
}

#[test]
fn an_nwb_table_gives_labelled_trials_and_reports_edges_and_gaps() {
    let opened = open(fixture("session.nwb"), "variable=gapped&events=trials&trial_ms=-2,4").unwrap();
    assert_eq!((opened.conditions(), opened.clock()), (vec!["grün", "blau"], (-2.0, 1000.0)));
    assert_eq!(opened.lfp().slice(s![.., 0, 0]).mapv(f64::round).to_vec(), [8.0, 48.0]);
    let warning = opened.warning("events_left_out");
    for part in ["3 of 5", "0 at 2001 ms is too near an edge", "2 at 2038 ms is too near a gap", "4 at 2080 ms"] {
        assert!(warning.contains(part), "{warning}");
    }
    let unknown = open(fixture("session.nwb"), "variable=gapped&events=trails&trial_ms=-2,4");
    assert_refused(unknown, Code::InvalidArgument, &["trails", "one of trials"]);
}

#[test]
fn no_trial_crosses_a_boundary_of_eeglab() {
    let query = "spacing_um=50&events=event&trial_ms=-3,3";
    let opened = open_fixtures(&["continuous.set", "continuous.fdt"], query).unwrap();
    assert_eq!(opened.conditions(), ["go", "go"]);
    assert_eq!(opened.lfp().slice(s![.., 0, 3]).to_vec(), [10.0, 30.0]);
}

#[test]
fn events_can_be_an_array_of_the_same_file() {
    let file = r#"{"lfp": [[0, 1, 2, 3, 4, 5], [7, 7, 7, 7, 7, 7]], "stim": [0.001, 0.004], "side": [8, 9]}"#;
    let query = "sampling_rate_hz=1000&spacing_um=50&events=stim&trial_ms=0,2";
    assert_refused(open(file, query), Code::MissingArgument, &["time_unit"]);
    let opened = open(file, &format!("{query}&time_unit=s&condition_column=side")).unwrap();
    assert_eq!(opened.lfp().slice(s![.., 0, ..]), ndarray::array![[1.0, 2.0], [4.0, 5.0]]);
    assert_eq!(opened.conditions(), ["8", "9"]);
}

proptest! {
    #![proptest_config(seeded_cases(64))]

    #[test]
    fn every_event_gives_the_samples_around_it_or_is_reported(
        tenths in prop::collection::vec((-50..450i32).prop_filter("on a tie", |n| n % 5 != 0), 1..8),
        (before, after) in (0..6i32, 1..6i32),
        as_json: bool,
    ) {
        let times_ms: Vec<f64> = tenths.iter().map(|&tenth| 100.0 + f64::from(tenth) / 10.0).collect();
        let rows: String = (0..).zip(&times_ms).map(|(event, time)| format!("e{event},{}\n", time / 1e3)).collect();
        let labels: Vec<String> = (0..tenths.len()).map(|event| format!("e{event}")).collect();
        let json = serde_json::json!({"time_ms": times_ms, "label": labels}).to_string();
        let table = if as_json { json } else { format!("label,t_s\n{rows}") };
        let files = [("lfp", fixture("continuous.fdt")), ("e", table.into())];
        let query = "dtype=float32&channel_count=3&spacing_um=9&sampling_rate_hz=1000&start_ms=100&events=e";
        let outcome = open_set(&files, &format!("{query}&trial_ms=-{before},{after}"));
        let samples = tenths.iter().map(|tenth| (tenth + 5).div_euclid(10)).enumerate();
        let kept: Vec<(usize, i32)> = samples.filter(|&(_, at)| at >= before && at + after <= 40).collect();
        if kept.is_empty() {
            assert_refused(outcome, Code::EmptySelection, &["edge"]);
            return Ok(());
        }
        let (opened, shape) = (outcome.unwrap(), (kept.len(), 3, (before + after) as usize));
        let expected = Array3::from_shape_fn(shape, |(i, j, k)| f64::from(kept[i].1 - before) + (100 * j + k) as f64);
        prop_assert_eq!(opened.lfp(), expected);
        prop_assert_eq!(opened.conditions(), kept.iter().map(|(event, _)| &labels[*event]).collect::<Vec<_>>());
        prop_assert_eq!(opened.warnings.iter().any(|w| w.code == "events_left_out"), kept.len() < tenths.len());
    }
}
