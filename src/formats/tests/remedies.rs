//! What could be misread is named, and doing as the message says gives the right numbers.

use ndarray::{Axis, s};
use proptest::prelude::*;

use super::acquisition::{AS_STORED, open_ephys, spikeglx};
use super::*;
use crate::domain::Probe;
use crate::numerics::testing::seeded_cases;

const PLAIN: &str = "sampling_rate_hz=1000&spacing_um=50";

/// The ramp as interleaved int16.
fn frames(channels: usize, samples: usize) -> Vec<u8> {
    ramp(1, channels, samples).t().iter().flat_map(|&count| (count as i16).to_le_bytes()).collect()
}

fn array(channels: usize) -> Vec<u8> {
    npy("<i2", false, &[20, channels], &frames(channels, 20))
}

fn numbers(values: impl Iterator<Item = i64>) -> Vec<u8> {
    let bytes: Vec<u8> = values.flat_map(i64::to_le_bytes).collect();
    npy("<i8", false, &[bytes.len() / 8], &bytes)
}

/// For each channel, its column in the file and its depth.
fn wiring(opened: &Opened) -> Vec<(usize, f64)> {
    opened.lfp().slice(s![0, .., 0]).iter().map(|first| *first as usize / 100).zip(opened.depths_um()).collect()
}

#[test]
fn channel_map_moves_columns_and_channels_only_picks_them() {
    let with = |query: &str| open(array(4), &format!("{PLAIN}&{query}"));
    let picked = with("channels=2,0").unwrap();
    assert_eq!(wiring(&picked), [(2, 100.0), (0, 0.0)]);
    assert!(picked.warning("channels_reordered").contains("channel_map"));
    assert_eq!(wiring(&with("channel_map=2,-1,0").unwrap()), [(2, 0.0), (0, 100.0)]);
    assert_eq!(wiring(&with("channel_map=::-1&channels=0:2").unwrap()), [(0, 150.0), (1, 100.0)]);
    with("channel_map=2,1,3").unwrap().warning("wiring_from_one");
    assert_refused(with("channel_map=2,1,3,4"), Code::InvalidArgument, &["numbered from 0"]);
    assert_refused(with("channel_map=2,-1,2"), Code::InvalidArgument, &["twice"]);
    assert_refused(spikeglx(&[], "channel_map=0:3"), Code::ShapeMismatch, &["3 entries for 4"]);
    assert_refused(spikeglx(&[], "channel_map=1:5"), Code::InvalidArgument, &["column 4", "not an electrode"]);
    // The reference is left out wherever it is put, and a column keeps its gain.
    let moved = spikeglx(&[], &format!("{AS_STORED}&channel_map=1,2,3,0")).unwrap();
    assert_eq!((moved.lfp()[[0, 0, 0]], moved.depths_um()), (937.5, vec![0.0, 20.0, 40.0]));
}

#[test]
fn the_advice_on_numbered_headings_puts_each_column_at_its_depth() {
    let table = "ch10,ch11,ch8,ch9\n0,100,200,300\n1,101,201,301\n";
    let advice = advised(open(table, PLAIN).unwrap().warning("channels_out_of_order"), "channel_map");
    let mended = open(table, &format!("{PLAIN}&{advice}")).unwrap();
    assert_eq!((wiring(&mended), mended.codes()), (vec![(2, 0.0), (3, 50.0), (0, 100.0), (1, 150.0)], vec![]));
    open(table.replace("ch8", "ch7"), PLAIN).unwrap().warning("channels_missing");
}

#[test]
fn open_ephys_samples_of_another_width_are_refused_with_a_way_in() {
    for columns in [3, 5, 8] {
        let mut files = open_ephys();
        files[2].1 = frames(columns, 60);
        let advice = advised(&refusal(open_set(&files, "")), "dtype");
        assert_close(
            &open(frames(columns, 60), &format!("spacing_um=1&{advice}")).unwrap().lfp(),
            &(ramp(1, columns, 60) * 0.195),
        );
    }
    let mut files = open_ephys();
    files[2].1 = frames(4, 58);
    open_set(&files, "").unwrap().warning("sample_numbers");
    files[2].1 = frames(4, 31);
    assert_refused(open_set(&files, ""), Code::ShapeMismatch, &["leave sample_numbers.npy out"]);
    files.remove(3);
    assert_eq!(open_set(&files, "").unwrap().recording.time.samples, 31);
}

#[test]
fn open_ephys_counts_that_start_again_are_joined_and_their_events_refused() {
    let mut files = open_ephys();
    files[3].1 = numbers((1000..1020).chain(0..40));
    let opened = open_set(&files, "").unwrap();
    assert!(opened.warning("sample_numbers").contains("sample 20") && opened.recording.time.samples == 60);
    assert_refused(open_set(&files, "events=ttl:1&trial_ms=0,1"), Code::AmbiguousInput, &["channel:N"]);
    let cut = open_set(&files, &format!("{AS_STORED}&events=channel:3&trial_ms=0,1")).unwrap();
    assert_eq!(cut.firsts(0.195), [10.0, 30.0, 50.0]);
}

#[test]
fn open_ephys_finds_a_line_of_another_processor_or_stream() {
    let seconds = |values: Vec<f64>| npy("<f8", false, &[values.len()], bytemuck::cast_slice(&values));
    let files = [
        ("structure.oebin", edited("structure.oebin", &[("P/", "P-1.A/")])),
        ("continuous/P-1.A/continuous.dat", fixture("continuous.dat")),
        ("continuous/P-1.A/sample_numbers.npy", fixture("sample_numbers.npy")),
        ("continuous/P-1.A/timestamps.npy", seconds((0..60).map(|sample| 7.0 + f64::from(sample) / 2500.0).collect())),
        ("events/Detector-2.A/TTL/states.npy", fixture("ttl_states.npy")),
        ("events/Detector-2.A/TTL/sample_numbers.npy", fixture("ttl_numbers.npy")),
        ("events/DAQ-3.B/TTL/states.npy", numbers([3, -3].into_iter())),
        ("events/DAQ-3.B/TTL/timestamps.npy", seconds(vec![7.0101, 7.02])),
    ];
    let cut = |events: &str| open_set(&files, &format!("spacing_um=1&events={events}&trial_ms=0,1"));
    assert_eq!(cut("ttl:1").unwrap().firsts(0.195), [12.0, 40.0]);
    assert_refused(cut("ttl:3"), Code::EmptySelection, &["ttl:3@DAQ-3.B"]);
    let other = cut("ttl:3@DAQ-3.B").unwrap();
    assert_eq!((other.firsts(0.195), other.codes().contains(&"events_on_another_clock")), (vec![25.0], true));
}

#[test]
fn intan_settles_the_width_of_amplifier_dat_or_asks() {
    let mut header = fixture("version3_first.rhd");
    header.truncate(header.len() - 2 * (128 * (4 + 2 * 5) + 2 * 33));
    let times = |samples: i32| ("time.dat", (0..samples).flat_map(i32::to_le_bytes).collect::<Vec<u8>>());
    let with = |columns: usize, samples: usize, more: &[(&str, Vec<u8>)], query: &str| {
        let files = [&[("info.rhd", header.clone()), ("amplifier.dat", frames(columns, samples))], more].concat();
        open_set(&files, &format!("spacing_um=50&{query}"))
    };
    for columns in [3, 4] {
        let (expected, both) = (ramp(1, 3, 1536) * 0.195, 1536);
        assert_close(&with(columns, both, &[times(1536)], "").unwrap().lfp(), &expected);
        assert_close(&with(columns, 128, &[], "").unwrap().lfp(), &(ramp(1, 3, 128) * 0.195));
        assert_refused(with(columns, both, &[], ""), Code::AmbiguousInput, &["time.dat", "channel_count"]);
        assert_close(&with(columns, both, &[], &format!("channel_count={columns}")).unwrap().lfp(), &expected);
    }
    assert_refused(with(6, 128, &[times(128)], ""), Code::ShapeMismatch, &["channel_count=6"]);

    let line = ("board-DIN-02.dat", (0..128).flat_map(|sample| u16::from(sample % 50 >= 40).to_le_bytes()).collect());
    assert_eq!(with(3, 128, &[line], "events=din:2&trial_ms=0,0.1").unwrap().firsts(0.195), [40.0, 90.0]);
    assert_refused(with(3, 128, &[], "events=din:2&trial_ms=0,0.1"), Code::MissingArgument, &["board-DIN-02.dat"]);
}

#[test]
fn a_scale_is_replaced_when_it_is_unlike_lfp_or_both_unit_and_scale_are_given() {
    let value = |heading: &str, query: &str| {
        let table = format!("a {heading},b {heading}\n10,0\n50,90\n");
        open(table, &format!("{PLAIN}&{query}"))
            .map(|opened| (opened.lfp()[[0, 0, 0]], opened.codes().join(" ")))
            .unwrap()
    };
    assert_eq!(value("V", "unit=uV"), (10.0, "scale_replaced".into()));
    assert_eq!(value("V", "scale=0.5"), (5.0, "scale_replaced".into()));
    assert_eq!(value("uV", "unit=mV"), (10.0, "unit_ignored".into()));
    assert_eq!(value("uV", "unit=uV&scale=0.5"), (5.0, "scale_replaced".into()));
    // The count that stands for 0 V still does.
    assert_close(
        &open(fixture("version1.rhd"), "spacing_um=1&unit=uV&scale=2").unwrap().lfp(),
        &(ramp(1, 3, 120) * 2.0),
    );
}

#[test]
fn a_rate_that_no_lfp_has_is_doubted_and_can_be_replaced() {
    let table = |unit: &str| format!("time_{unit},a\n10,1\n11,2\n12,3\n13,4\n");
    assert!(open(table("s"), "spacing_um=1").unwrap().warning("doubtful_rate").contains("sampling_rate_hz"));
    let mended = open(table("s"), PLAIN).unwrap();
    assert_eq!((mended.clock(), mended.codes()), ((10.0, 1000.0), vec![]));
    assert_refused(open(table("ms"), "spacing_um=1&sampling_rate_hz=500"), Code::InvalidArgument, &["1000 Hz"]);
    let stopped = |query| spikeglx(&[("=2500.03", "=0")], query);
    assert_refused(stopped(""), Code::DamagedFile, &["sampling_rate_hz"]);
    assert_eq!(stopped("sampling_rate_hz=2500").unwrap().clock(), (0.0, 2500.0));
}

#[test]
fn times_that_are_dates_start_at_zero_and_events_may_be_on_either_clock() {
    let rows: String = (0..900).map(|row| format!("{:.3},{row}\n", 1.6e9 + f64::from(row) / 1e3)).collect();
    for time_s in ["0.2", "1600000000.2"] {
        let files = [("a.csv", format!("time_s,a\n{rows}").into()), ("e.csv", format!("time_s\n{time_s}\n").into())];
        assert_eq!(open_set(&files[..1], "spacing_um=1").unwrap().clock(), (0.0, 1000.0));
        assert_eq!(open_set(&files, "spacing_um=1&events=e.csv&trial_ms=0,2").unwrap().firsts(1.0), [200.0]);
    }
}

#[test]
fn the_rate_beside_an_array_is_used_if_it_is_buzcodes_and_else_compared() {
    let file = |rest: &str| format!(r#"{{"lfp": {{"data": [[1, 2], [3, 4], [5, 6], [7, 8]], {rest}}}}}"#);
    let buzcode = file(r#""samplingRate": 1250, "timestamps": [2, 2.0008, 2.0016, 2.0024]"#);
    assert_eq!(open(buzcode.clone(), "spacing_um=1").unwrap().clock(), (2000.0, 1250.0));
    assert_refused(open(buzcode.clone(), PLAIN), Code::InvalidArgument, &["1250"]);
    assert_refused(open(buzcode.replace("1250", "1000"), "spacing_um=1"), Code::ShapeMismatch, &["1250", "1000"]);
    assert!(open(file(r#""Fs": 1250"#), PLAIN).unwrap().warning("rates_differ").contains("Fs"));
    assert_refused(
        open(file(r#""Fs": 1250"#), "spacing_um=1"),
        Code::MissingArgument,
        &["Fs beside the array is 1250"],
    );
}

#[test]
fn the_times_that_a_warning_of_gaps_gives_leave_no_nan_even_after_filters() {
    let (names, query) = (["CSC1.ncs"], "spacing_um=1&downsample_to_hz=500");
    let opened = open_fixtures(&names, query).unwrap();
    let to_ms = opened.warning("gaps").split("from ").nth(1).unwrap().split(' ').next().unwrap();
    let part = open_fixtures(&names, &format!("{query}&to_ms={to_ms}")).unwrap();
    assert!(part.lfp().iter().all(|value| value.is_finite()) && part.codes().is_empty(), "{:?}", part.warnings);
}

#[test]
fn a_file_or_a_column_that_was_not_used_is_named() {
    let events = ("e.csv", b"onset_ms,duration,side,gain\n2,1,left,0.1\n6,2,right,0.2\n12,1,left,0.3\n".to_vec());
    let files = [("a.meta", fixture("run.lf.meta")), ("a.bin", fixture("run.lf.bin")), events];
    assert!(open_set(&files, "").unwrap().warning("unused_files").contains("e.csv"));
    let cut = open_set(&files, "events=e.csv&trial_ms=0,1").unwrap();
    assert!(cut.warning("conditions_passed_over").contains("though \"side\" may") && cut.codes().len() == 1);
    let named = open_set(&files, "events=e.csv&trial_ms=0,1&condition_column=side").unwrap();
    assert_eq!((named.conditions(), named.codes()), (vec!["left", "right", "left"], vec![]));
    assert_eq!(open_set(&open_ephys(), "").unwrap().codes(), [""; 0]);
}

proptest! {
    #![proptest_config(seeded_cases(32))]

    #[test]
    fn any_channel_map_gives_the_stored_probe_whole_with_each_column_at_its_place(
        map in prop::sample::subsequence((0..9).collect::<Vec<usize>>(), 2..=9).prop_shuffle(),
    ) {
        let list: Vec<String> = map.iter().map(usize::to_string).collect();
        let options = serde_urlencoded::from_str(&format!("sampling_rate_hz=1000&channel_map={}", list.join(","))).unwrap();
        let (probe, file) = (Probe::linear(map.len(), 30.0).unwrap(), Member::holding("", array(9)).unwrap());
        let opened = recording::open(vec![file], &options, Some(probe.clone()), &scratch()).unwrap();
        prop_assert_eq!(opened.lfp(), ramp(1, 9, 20).select(Axis(1), &map));
        prop_assert_eq!(opened.recording.probe, probe);
    }
}
