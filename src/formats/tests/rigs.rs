//! Blackrock, Neuralynx, Neuroscope, Open Ephys's older files, Intan RHS, EDF, mtscomp and Excel.

use ndarray::{Axis, s};
use proptest::prelude::*;

use super::acquisition::{AS_STORED, spikeglx};
use super::*;
use crate::numerics::testing::seeded_cases;

const SPACED: &str = "spacing_um=50";
const BLACKROCK: &[&str] = &["paused.ns2", "paused.nev"];
const NEURALYNX: &[&str] = &["CSC1.ncs", "CSC2.ncs", "Events.nev"];
const CONTINUOUS: &[&str] = &["100_CH1.continuous", "100_CH2.continuous", "all_channels.events"];
const CBIN: &[&str] = &["run.lf.meta", "run.lf.cbin", "run.lf.ch"];

/// Two channels of the ramp, with 100 samples of NaN after the first `before`.
fn gapped(samples: usize, before: usize, microvolts: f64) -> Array3<f64> {
    let (whole, gap) = (ramp(1, 2, samples) * microvolts, Array3::from_elem((1, 2, 100), f64::NAN));
    let (early, late) = whole.view().split_at(Axis(2), before);
    ndarray::concatenate(Axis(2), &[early, gap.view(), late]).unwrap()
}

#[test]
fn each_rig_gives_its_electrodes_in_microvolts_with_their_gaps_and_events() {
    for (names, expected, rate_hz, events, firsts) in [
        (BLACKROCK, gapped(700, 512, 0.25), 1000.0, "din:0", [100.0, 300.0]),
        (NEURALYNX, gapped(700, 512, 0.125), 2000.0, "ttl:0", [100.0, 300.0]),
        (CONTINUOUS, gapped(2048, 1024, 0.195), 2000.0, "ttl:1", [100.0, 300.0]),
        (&["paused.edf"], gapped(400, 300, 0.5), 1000.0, "event", [100.0, 250.0]),
        (&["stimulated.rhs"], ramp(1, 3, 256) * 0.195, 10_000.0, "din:1", [60.0, 160.0]),
    ] {
        let opened = open_fixtures(names, SPACED).unwrap();
        assert_close(&opened.lfp(), &expected);
        assert_eq!(opened.clock(), (0.0, rate_hz), "{names:?}");
        assert_eq!(opened.codes(), ["gaps"][..usize::from(expected.iter().any(|x| x.is_nan()))], "{names:?}");
        let cut = open_fixtures(names, &format!("{SPACED}&events={events}&trial_ms=0,2")).unwrap();
        assert_eq!(cut.firsts(expected[[0, 0, 1]]), firsts, "{names:?}");
        // A header is never read as samples.
        let raw = open_fixtures(&names[..1], &format!("{SPACED}&dtype=int16&channel_count=1")).unwrap();
        assert_close(&raw.lfp().slice_move(s![.., ..1, ..]), &expected.slice_move(s![.., ..1, ..]));
        raw.warning("unused_option");
    }
}

#[test]
fn a_cbin_is_the_bin_that_it_was_made_from() {
    for query in ["", "events=sync&trial_ms=0,2"] {
        assert_eq!(open_fixtures(CBIN, query).unwrap().lfp(), spikeglx(&[], query).unwrap().lfp());
    }
    assert_refused(open_fixtures(&CBIN[..2], ""), Code::MissingArgument, &["mtscomp", ".ch"]);
    let mut changed = fixture("run.lf.cbin");
    *changed.last_mut().unwrap() ^= 1;
    let opened = open_set(&[("a.ch", fixture("run.lf.ch")), ("a.cbin", changed)], SPACED).unwrap();
    opened.warning("no_scale");
    assert_refused(opened.recording.lfp.read(0..1, 0..60), Code::DamagedFile, &["chunk 2"]);
}

#[test]
fn neuroscope_puts_a_shank_in_its_order_and_keeps_shanks_apart() {
    let with = |changes: &[(&str, &str)], query: &str| {
        let stimuli = ("a.stm.evt", b"4.0\tpuff on\n8\tpuff off\n".to_vec());
        open_set(
            &[("a.xml", edited("shanks.xml", changes)), ("a.lfp", fixture("shanks.lfp")), stimuli],
            &format!("{SPACED}&{query}"),
        )
    };
    let opened = with(&[], "events=a.stm.evt&trial_ms=0,1").unwrap();
    assert_eq!((opened.depths_um(), &opened.recording.invalid_channels[..]), (vec![50.0, 100.0, 0.0], &[1][..]));
    assert_eq!((opened.firsts(20e3 / 65_536.0), opened.conditions()), (vec![5.0, 10.0], vec!["puff on", "puff off"]));
    let split = [("<channel skip=\"1\">", "</group><group><channel>")];
    let advice = advised(&refusal(with(&split, "")), "channels");
    assert_eq!(with(&split, &advice).unwrap().depths_um(), [50.0, 0.0]);
    assert_refused(with(&[(">2</channel>", ">3</channel>")], ""), Code::DamagedFile, &["channel 3"]);
}

#[test]
fn files_of_channels_are_put_in_the_order_of_their_numbers_and_must_agree() {
    let [one, two] = ["CSC1.ncs", "CSC2.ncs"].map(fixture);
    let opened = open_set(&[("CSC10.ncs", two.clone()), ("CSC9.ncs", one.clone())], SPACED).unwrap();
    assert_close(&opened.lfp(), &gapped(700, 512, 0.125));
    let skipping = ["CSC1.ncs", "CSC3.ncs", "CSC4.ncs"].map(|name| (name, one.clone()));
    assert!(open_set(&skipping, SPACED).unwrap().warning("channels_missing").contains("\"CSC1\" and \"CSC3\""));
    let empty = ("CSC2.ncs", one[..16_384].to_vec());
    let holed = open_set(&[("CSC1.ncs", one.clone()), empty, ("CSC3.ncs", two.clone())], SPACED).unwrap();
    assert_eq!(holed.depths_um(), [0.0, 100.0]);
    let short = open_set(&[("CSC1.ncs", one.clone()), ("CSC2.ncs", two[..16_384 + 1044].to_vec())], SPACED).unwrap();
    assert!(short.warning("files_trimmed").contains("CSC2.ncs") && short.lfp().dim().2 == 512);
    let parts = [("CSC1.ncs", one.clone()), ("CSC1_0001.ncs", two.clone())];
    assert_refused(open_set(&parts, SPACED), Code::AmbiguousInput, &["CSC*_0001.ncs"]);
    assert_eq!(open_set(&parts, &format!("{SPACED}&variable=_0001")).unwrap().lfp()[[0, 0, 0]], 12.5);
    let mut later = two;
    later[16_384 + 1044] ^= 1;
    assert_refused(open_set(&[("CSC1.ncs", one), ("CSC2.ncs", later)], SPACED), Code::ShapeMismatch, &["record 1"]);
}

#[test]
fn a_neuralynx_clock_that_is_slower_than_stated_gives_its_true_rate_and_no_gaps() {
    let mut file = fixture("CSC1.ncs")[..16_384].to_vec();
    for record in 0..20_u64 {
        let start = (record * 258_001).to_le_bytes().into_iter().chain([1, 2000, 512].map(u32::to_le_bytes).concat());
        file.extend(start.chain([1; 1024]));
    }
    let opened = open(file, SPACED).unwrap();
    assert!((opened.clock().1 - 512.0 / 0.258_001).abs() < 1e-6 && opened.codes().is_empty());
}

#[test]
fn a_blackrock_file_that_was_never_closed_or_whose_clock_was_reset_is_read() {
    let (whole, second_packet) = (fixture("paused.ns2"), 314 + 3 * 66 + 9 + 6 * 512);
    let changed = |at: usize| {
        let mut bytes = whole.clone();
        bytes[at..at + 4].fill(0);
        [("a.ns2", bytes), ("a.nev", fixture("paused.nev"))]
    };
    assert_close(&open_set(&changed(second_packet + 5), SPACED).unwrap().lfp(), &gapped(700, 512, 0.25));
    let reset = open_set(&changed(second_packet + 1), SPACED).unwrap();
    assert!(reset.warning("joins").contains("512 ms") && reset.lfp() == ramp(1, 2, 700) * 0.25);
    let cut = open_set(&changed(second_packet + 1), &format!("{SPACED}&events=event&trial_ms=0,1"));
    assert_refused(cut, Code::AmbiguousInput, &["starts again at sample 512"]);
}

#[test]
fn a_workbook_is_read_as_its_table() {
    for name in ["table.xlsx", "table.xls"] {
        let opened = open(fixture(name), SPACED).unwrap();
        assert_eq!((opened.lfp(), opened.clock()), (ramp(1, 3, 7), (-4.0, 500.0)));
    }
}

proptest! {
    #![proptest_config(seeded_cases(32))]

    #[test]
    fn any_block_of_any_rig_is_that_part_of_the_whole(from in 0.0..1.0, length in 0.0..1.0, channel in 0..2usize) {
        let others: [&[&str]; 4] = [&["paused.edf"], &["stimulated.rhs"], &["shanks.xml", "shanks.lfp"], &["table.xlsx"]];
        for names in [BLACKROCK, NEURALYNX, CONTINUOUS, CBIN].into_iter().chain(others) {
            let opened = open_fixtures(names, &format!("{SPACED}&{AS_STORED}")).unwrap();
            let (whole, (_, channels, samples)) = (opened.lfp(), opened.lfp().dim());
            let from = (from * samples as f64) as usize;
            let count = 1 + (length * (samples - from - 1) as f64) as usize;
            let mut block = Array3::zeros((count, channels - channel, 1)).reversed_axes();
            opened.recording.lfp.read_into([0, channel, from], block.view_mut()).unwrap();
            assert_close(&block, &whole.slice_move(s![.., channel.., from..from + count]));
        }
    }
}
