//! SpikeGLX, Open Ephys, Intan and NWB.

use std::f64::consts::TAU;

use ndarray::{Axis, array, s};
use proptest::prelude::*;

use super::*;
use crate::numerics::testing::seeded_cases;

pub const AS_STORED: &str = "align_samples=false";
const GEOMETRY: &str = "~snsGeomMap=(NP1000,1,0,70)(0:59:0:1)(0:11:20:1)(0:43:20:0)(0:59:40:1)";

pub fn spikeglx(changes: &[(&str, &str)], query: &str) -> Result<Opened> {
    open_set(&[("run.lf.meta", edited("run.lf.meta", changes)), ("run.lf.bin", fixture("run.lf.bin"))], query)
}

/// A probe of this type whose channels, all saved, sample a wave of 100 Hz at their own times.
pub fn waves(fields: &str, rate_hz: f64, counts: &str, late_s: impl Fn(usize) -> f64) -> [(&'static str, Vec<u8>); 2] {
    let table: String = (0..34).map(|number| format!("({number} 0 0 500 250 1)")).collect();
    let meta = format!(
        "acqApLfSy={counts}\nsnsApLfSy={counts}\nnSavedChans=34\nimSampRate={rate_hz}\n~imroTbl=(0,34){table}\n\
         ~snsShankMap=(1,2,480){}\n{fields}",
        (0..34).map(|number| format!("(0:{}:{}:1)", number % 2, number / 2)).collect::<String>()
    );
    let count = |index: usize| 2e4 * (TAU * 100.0 * ((index / 34) as f64 / rate_hz + late_s(index % 34))).cos();
    let samples = (0..34 * (rate_hz * 0.04) as usize).flat_map(|index| (count(index).round() as i16).to_le_bytes());
    [("a.meta", meta.into()), ("a.bin", samples.collect())]
}

/// The furthest that any channel strays from that wave, as a part of its size, away from the ends.
pub fn stray(opened: &Opened, microvolts_per_count: f64) -> f64 {
    let wave = |sample: usize| (TAU * 0.1 * opened.recording.time.time_ms(sample)).cos();
    let inner = opened.lfp().slice_move(s![0_usize, .., 40..60]) / (2e4 * microvolts_per_count);
    inner.indexed_iter().fold(0.0, |most, ((_, sample), value)| (value - wave(sample + 40)).abs().max(most))
}

#[test]
fn spikeglx_gives_each_saved_channel_its_own_gain_and_place() {
    let opened = spikeglx(&[], AS_STORED).unwrap();
    assert_close(&opened.lfp(), &(ramp(1, 4, 60).select(Axis(1), &[0, 1, 3]) * array![[4.6875], [9.375], [4.6875]]));
    assert_eq!(opened.recording.probe.positions_um(), array![[59.0, 0.0], [11.0, 20.0], [59.0, 40.0]]);
    assert_eq!(opened.clock(), (0.0, 2500.03));
    assert_eq!(opened.report.left_out[..2], ["sync channels: 4", "reference or unused channels: 2"]);
}

#[test]
fn spikeglx_places_channels_alike_from_either_map_or_from_none() {
    let expected = array![[59.0, 0.0], [11.0, 20.0], [43.0, 20.0], [59.0, 40.0]];
    for map in ["~snsShankMap=(1,2,480)(0:1:0:1)(0:0:1:1)(0:1:1:1)(0:1:2:1)", ""] {
        assert_eq!(spikeglx(&[(GEOMETRY, map)], "").unwrap().recording.probe.positions_um(), expected);
    }
}

#[test]
fn neuropixels_2_is_scaled_by_its_type_and_brought_down_to_an_lfp_rate() {
    for (fields, microvolts) in [
        ("imDatPrb_type=24\nimAiRangeMax=0.5\nimMaxInt=8192", 0.762939),
        ("imDatPrb_type=2013\nimAiRangeMax=0.62\nimMaxInt=2048", 3.027344),
    ] {
        let files = waves(fields, 30_000.0, "34,0,0", |number| (number % 32 / 2) as f64 / 16.0 / 30_000.0);
        let opened = open_set(&files, "").unwrap();
        assert_eq!(opened.clock(), (0.0, 2500.0));
        assert!(stray(&opened, microvolts) < 1e-3);
    }
}

#[test]
fn a_spikeglx_pair_that_cannot_be_trusted_is_refused() {
    assert_refused(spikeglx(&[("type=0", "type=9999")], ""), Code::UnsupportedFormat, &["9999", "gain"]);
    assert_refused(spikeglx(&[("Bytes=600", "Bytes=700")], ""), Code::DamagedFile, &["700", "600", "run.lf.bin"]);
    assert_refused(spikeglx(&[("Chans=5", "Chans=6")], ""), Code::DamagedFile, &["snsApLfSy"]);
    assert_refused(spikeglx(&[(" 125 ", " 0 ")], ""), Code::DamagedFile, &["scale"]);
    assert_refused(open_fixtures(&["run.lf.meta"], ""), Code::MissingArgument, &[".bin"]);
}

#[test]
fn a_zipped_run_gives_its_lf_band_and_lists_its_probes_if_it_has_two() {
    let pair = |names: [&'static str; 2]| [(names[0], fixture("run.lf.meta")), (names[1], fixture("run.lf.bin"))];
    let bands = [pair(["r/imec0.ap.meta", "r/imec0.ap.bin"]), pair(["r/imec0.lf.meta", "r/imec0.lf.bin"])].concat();
    assert!(open(zipped(&bands), "").unwrap().report.taken.contains(&"the stream r/imec0.lf".into()));
    let probes = zipped(&[bands, pair(["r/imec1.lf.meta", "r/imec1.lf.bin"]).into()].concat());
    assert_refused(open(probes.clone(), ""), Code::AmbiguousInput, &["imec0.lf", "imec1.lf"]);
    assert!(open(probes, "variable=imec1").unwrap().report.taken.contains(&"the stream r/imec1.lf".into()));
}

pub fn open_ephys() -> Vec<(&'static str, Vec<u8>)> {
    let files = [
        ("node/experiment1/recording1/structure.oebin", "structure.oebin"),
        ("node/settings.xml", "settings.xml"),
        ("node/experiment1/recording1/continuous/P/continuous.dat", "continuous.dat"),
        ("node/experiment1/recording1/continuous/P/sample_numbers.npy", "sample_numbers.npy"),
        ("node/experiment1/recording1/events/P/TTL/states.npy", "ttl_states.npy"),
        ("node/experiment1/recording1/events/P/TTL/sample_numbers.npy", "ttl_numbers.npy"),
    ];
    files.map(|(path, name)| (path, fixture(name))).into()
}

#[test]
fn open_ephys_gives_its_electrodes_in_microvolts_and_says_what_it_left_out() {
    let opened = open(zipped(&open_ephys()), AS_STORED).unwrap();
    assert_close(&opened.lfp(), &(ramp(1, 3, 60) * array![[0.195], [0.195], [0.39]]));
    assert_eq!(opened.recording.probe.positions_um(), array![[11.0, 20.0], [27.0, 0.0], [59.0, 0.0]]);
    let left_out = opened.report.left_out.join("\n");
    assert!(left_out.contains("ADC1") && left_out.contains("Absent"), "{left_out}");
    let loose = open_fixtures(&["structure.oebin", "continuous.dat"], "spacing_um=20");
    assert_refused(loose, Code::AmbiguousInput, &["P, Absent"]);
}

#[test]
fn open_ephys_brings_neuropixels_2_down_to_an_lfp_rate_and_warns_of_an_ap_band() {
    let mut files = open_ephys();
    files[0].1 = edited("structure.oebin", &[("2500.0", "30000.0")]);
    open_set(&files, "").unwrap().warning("ap_band");
    files[1].1 = edited("settings.xml", &[("Neuropixels 1.0", "Neuropixels 2.0 - Multishank")]);
    assert_eq!(open_set(&files, "").unwrap().clock(), (0.0, 2500.0));
}

#[test]
fn every_system_cuts_trials_where_its_line_rises() {
    let firsts = |opened: Opened, gain: f64| opened.firsts(gain);
    let cut = |line: &str| format!("{AS_STORED}&spacing_um=20&events={line}&trial_ms=0,0.4");
    assert_eq!(firsts(spikeglx(&[], &cut("sync")).unwrap(), 4.6875), [10.0, 30.0, 50.0]);
    assert_refused(spikeglx(&[], &cut("sync:0")), Code::EmptySelection, &["no events"]);
    assert_eq!(firsts(open_set(&open_ephys(), &cut("ttl:1")).unwrap(), 0.195), [12.0, 40.0]);
    assert_eq!(firsts(open_set(&open_ephys(), &cut("channel:3")).unwrap(), 0.195), [10.0, 30.0, 50.0]);
    assert_eq!(firsts(open(fixture("version1.rhd"), &cut("din:2")).unwrap(), 0.195), [40.0, 90.0]);
    let raw = format!("{}&dtype=int16&channel_count=5&sampling_rate_hz=2500", cut("channel:4"));
    let raw = open(fixture("run.lf.bin"), &raw).unwrap();
    assert_eq!((raw.lfp().dim().1, firsts(raw, 1.0)), (4, vec![10.0, 30.0, 50.0]));
}

#[test]
fn intan_files_are_joined_in_order_and_a_missing_one_leaves_a_gap() {
    assert_close(&open(fixture("version1.rhd"), "spacing_um=50").unwrap().lfp(), &(ramp(1, 3, 120) * 0.195));
    let both = open_fixtures(&["version3_second.rhd", "version3_first.rhd"], "spacing_um=50").unwrap();
    assert_close(&both.lfp(), &(ramp(1, 3, 512) * 0.195));
    assert_eq!(both.clock(), (0.0, 20_000.0));
    let (mut first, block_bytes) = (fixture("version3_first.rhd"), 128 * (4 + 2 * 5) + 2 * 33);
    first.truncate(first.len() - block_bytes);
    let gapped = open_set(&[("1.rhd", first.clone()), ("2.rhd", fixture("version3_second.rhd"))], "spacing_um=50");
    assert!(gapped.unwrap().warning("gaps").contains("6.4 to 12.8"));

    first.truncate(first.len() - block_bytes);
    let frames = ramp(1, 3, 9).t().iter().flat_map(|&count| (count as i16).to_le_bytes()).collect();
    let separate = open_set(&[("info.rhd", first), ("amplifier.dat", frames)], "spacing_um=50").unwrap();
    assert_close(&separate.lfp(), &(ramp(1, 3, 9) * 0.195));
}

#[test]
fn nwb_applies_every_scale_and_takes_electrodes_by_row() {
    let opened = open(fixture("session.nwb"), "variable=scaled&to_ms=2080").unwrap();
    assert_close(&opened.lfp(), &(ramp(1, 3, 80) * array![[2.0], [4.0], [8.0]] + 3.0));
    assert_eq!(opened.clock(), (2000.0, 1000.0));
    assert_eq!(opened.recording.probe.positions_um(), array![[5.0, 100.0], [5.0, 0.0], [5.0, 50.0]]);
    assert_eq!(opened.recording.probe.spec().regions.unwrap(), ["CA1", "V1", "V1"]);
    let unnamed = open(fixture("session.nwb"), "");
    assert_refused(unnamed, Code::AmbiguousInput, &["acquisition/scaled", "processing/ecephys/LFP/linked"]);
}

#[test]
fn nwb_gaps_and_invalid_times_hold_nan_and_are_reported() {
    for series in ["gapped", "linked"] {
        let opened = open(fixture("session.nwb"), &format!("variable={series}")).unwrap();
        let lfp = opened.lfp();
        let holes: Vec<usize> = (0..100).filter(|&sample| lfp[[0, 1, sample]].is_nan()).collect();
        assert_eq!(holes, (40..50).chain(82..84).collect::<Vec<_>>());
        assert!((lfp[[0, 1, 99]] - 189.0).abs() < 1e-9);
        assert!(opened.warning("gaps").contains("2040 to 2050, 2082 to 2084"));
    }
}

proptest! {
    #![proptest_config(seeded_cases(24))]

    #[test]
    fn a_range_is_that_part_of_the_whole_whatever_filters_it_passes(from in 0..11usize, length in 1..12usize) {
        let mut files = [
            (vec![("", fixture("session.nwb"))], "variable=scaled"),
            (vec![("", fixture("version3_first.rhd"))], "spacing_um=1&downsample_to_hz=8000"),
            (vec![("a.meta", fixture("run.lf.meta")), ("a.bin", fixture("run.lf.bin"))], "downsample_to_hz=1250"),
            (open_ephys(), "channels=2,0"),
        ];
        for (files, query) in &mut files {
            let whole = open_set(files, query).unwrap();
            let [from_ms, to_ms] = [from, from + length].map(|sample| whole.recording.time.time_ms(sample));
            let part = open_set(files, &format!("{query}&from_ms={from_ms}&to_ms={to_ms}")).unwrap();
            assert_close(&part.lfp(), &whole.lfp().slice_move(s![.., .., from..from + length]));
            prop_assert_eq!(part.clock().0, from_ms);
        }
    }
}
