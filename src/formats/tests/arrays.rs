//! NumPy, raw, JSON and MATLAB files.

use ndarray::{Axis, concatenate, s};
use proptest::prelude::*;

use super::*;
use crate::numerics::testing::seeded_cases;

const PLAIN: &str = "sampling_rate_hz=500&spacing_um=50";

#[test]
fn every_numpy_type_and_byte_order_gives_the_same_values() {
    let wide = ["u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"];
    let names = wide.iter().flat_map(|kind| [format!("le_{kind}"), format!("be_{kind}")]);
    for name in names.chain(["u1", "i1", "fortran"].map(String::from)) {
        let opened = open(fixture("types.npz"), &format!("{PLAIN}&variable={name}")).unwrap();
        assert_eq!(opened.lfp(), ramp(1, 2, 7), "{name}");
    }
    assert_refused(open(fixture("types.npz"), PLAIN), Code::AmbiguousInput, &["variable", "be_f2 (2 × 7)"]);
}

#[test]
fn subnormal_halves_and_long_doubles_keep_their_values() {
    let halves = open(npy("<f2", false, &[2], &[1, 0, 0xff, 0x83]), PLAIN).unwrap();
    assert_eq!(halves.lfp().flatten().to_vec(), [2f64.powi(-24), -1023.0 * 2f64.powi(-24)]);
    let long = (0xc000_u128 << 64 | 0xa000 << 48).to_le_bytes();
    assert_eq!(open(npy("<f16", false, &[1], &long), PLAIN).unwrap().lfp()[[0, 0, 0]], -2.5);
    assert_refused(open(npy("<c8", false, &[1], &[0; 8]), PLAIN), Code::UnsupportedFormat, &["<c8"]);
}

#[test]
fn axes_are_guessed_only_where_one_reading_is_plain() {
    let zeros = |shape: &[usize]| npy("|u1", false, shape, &vec![0; shape.iter().product()]);
    assert_eq!(open(zeros(&[9, 4]), PLAIN).unwrap().lfp().dim(), (1, 4, 9));
    let fitted = open(zeros(&[9, 384]), "sampling_rate_hz=500&layout=neuropixels-1.0").unwrap();
    assert_eq!(fitted.lfp().dim(), (1, 384, 9));
    assert_refused(open(zeros(&[4, 4]), PLAIN), Code::AmbiguousInput, &["4 × 4", "axes="]);
    assert_refused(open(zeros(&[2, 3, 4]), PLAIN), Code::AmbiguousInput, &["2 × 3 × 4", "axes="]);
    assert_refused(open(zeros(&[2, 3]), &format!("{PLAIN}&axes=time,time")), Code::InvalidArgument, &["once"]);
    assert_refused(open(zeros(&[0, 3]), PLAIN), Code::TooLittleData, &["empty"]);
}

#[test]
fn an_npy_is_reported_as_one_with_or_without_a_name() {
    let named = open_fixtures(&["channel_time_trial.npy"], &format!("{PLAIN}&axes=channel,time,trial")).unwrap();
    assert_eq!((named.lfp(), named.report.format.as_str()), (ramp(2, 3, 7), "npy"));
}

#[test]
fn an_npz_can_hold_its_own_rate_and_positions() {
    let opened = open(fixture("described.npz"), "unit=mV").unwrap();
    assert_eq!((opened.lfp(), opened.clock()), (ramp(1, 3, 7) * 1e3, (0.0, 500.0)));
    assert_eq!(opened.recording.probe.depths_um().to_vec(), [0.0, 30.0, 90.0]);
    assert_refused(open(fixture("described.npz"), "sampling_rate_hz=1000"), Code::InvalidArgument, &["1000", "500"]);
}

#[test]
fn an_option_is_said_to_have_no_effect_only_if_it_has_none() {
    let reversed = open(fixture("described.npz"), "position_rows=::-1&axes=time,channel&variable=lfp").unwrap();
    assert_eq!((reversed.recording.probe.depths_um().to_vec(), reversed.warnings), (vec![90.0, 30.0, 0.0], vec![]));
    for (name, query, unused) in [
        ("described.npz", "spacing_um=50&position_rows=::-1&dtype=int16", "dtype, position_rows"),
        ("table.csv", "spacing_um=50&variable=a&axes=time,channel", "variable"),
        ("fieldtrip_v7.mat", "variable=data&axes=channel,time&condition_column=0", "axes"),
        ("session.nwb", "variable=scaled&position_unit=um&condition_column=a", "condition_column"),
    ] {
        let opened = open(fixture(name), query).unwrap();
        assert!(opened.warning("unused_option").starts_with(&format!("{unused} had no")), "{:?}", opened.warnings);
    }
}

#[test]
fn a_struct_reads_alike_in_every_version_of_mat() {
    let query = "sampling_rate_hz=500&axes=channel,time,trial&positions_variable=depth_mm&position_unit=mm";
    for name in ["struct_v6.mat", "struct_v7.mat", "struct_v73.mat"] {
        for variable in ["", "&variable=session.lfp"] {
            let opened = open(fixture(name), &format!("{query}{variable}")).unwrap();
            assert_eq!(opened.lfp(), ramp(2, 3, 7), "{name}");
            assert_eq!(opened.recording.probe.depths_um().to_vec(), [0.0, 100.0, 300.0]);
        }
        let wrong = open(fixture(name), &format!("{query}&variable=lfp"));
        assert_refused(wrong, Code::InvalidArgument, &["session.lfp (3 × 7 × 2)"]);
        let unrated = open(fixture(name), "spacing_um=1&axes=channel,time,trial");
        assert_refused(unrated, Code::MissingArgument, &["sampling_rate_hz", "fs = 500"]);
    }
    assert_eq!(open(fixture("matrix_v4.mat"), PLAIN).unwrap().lfp(), ramp(1, 3, 7));
}

#[test]
fn arrays_are_stacked_as_channels_and_cells_as_trials() {
    let stacked = open(fixture("types.npz"), &format!("{PLAIN}&variable=u1,le_f4")).unwrap();
    assert_eq!(stacked.lfp(), concatenate![Axis(1), ramp(1, 2, 7), ramp(1, 2, 7)]);
    assert_eq!(
        open(fixture("fieldtrip_v7.mat"), &format!("{PLAIN}&variable=data.trial")).unwrap().lfp(),
        ramp(2, 3, 7)
    );
}

#[test]
fn fieldtrip_and_eeglab_give_trials_times_and_conditions() {
    for version in ["v7", "v73"] {
        let fieldtrip = open(fixture(&format!("fieldtrip_{version}.mat")), "").unwrap();
        assert_eq!((fieldtrip.lfp(), fieldtrip.clock()), (ramp(2, 3, 7), (-4.0, 500.0)));
        assert_eq!(fieldtrip.conditions(), ["7", "9"]);
        assert_eq!(fieldtrip.recording.probe.depths_um().to_vec(), [0.0, 100.0, 200.0]);
        let eeglab = open(fixture(&format!("eeglab_{version}.mat")), "spacing_um=50").unwrap();
        assert_eq!((eeglab.lfp(), eeglab.clock()), (ramp(2, 3, 7), (-4.0, 500.0)));
        assert_eq!(eeglab.conditions(), ["left", "right"]);
    }
}

#[test]
fn the_samples_of_an_eeglab_set_must_be_sent_with_it() {
    let opened = open_fixtures(&["continuous.set", "continuous.fdt"], "spacing_um=50").unwrap();
    assert_eq!(opened.lfp(), ramp(1, 3, 40));
    assert!(opened.warning("joins").contains("before 20 ms"));
    assert_refused(open_fixtures(&["continuous.set"], "spacing_um=50"), Code::MissingArgument, &["continuous.fdt"]);
}

#[test]
fn json_takes_null_and_pythons_nan_but_no_ragged_list() {
    assert_eq!(open(fixture("nested.json"), PLAIN).unwrap().lfp(), ramp(1, 3, 7));
    let holes = open(r#"{"NaN \" NaN": [[1, null, 3], [NaN, -5e-1, 6]]}"#, PLAIN).unwrap();
    assert_close(&holes.lfp(), &ndarray::array![[[1.0, f64::NAN, 3.0], [f64::NAN, -0.5, 6.0]]]);
    assert_refused(open("[[1, 2, 3], [4, 5]]", PLAIN), Code::TooLittleData, &["item 1", "[2]", "[3]"]);
    assert_refused(open("[[1, 2, 3], [4, 5", PLAIN), Code::DamagedFile, &["cut off after 17 bytes"]);
}

#[test]
fn raw_samples_need_their_type_and_must_fill_their_frames() {
    let query = format!("{PLAIN}&dtype=int16&channel_count=5&channels=0:4&scale=0.5&header_bytes=10");
    assert_eq!(
        open(fixture("run.lf.bin"), &query).unwrap().lfp(),
        ramp(1, 4, 60).slice(s![.., .., 1..]).mapv(|x| x / 2.0)
    );
    assert_refused(open(fixture("run.lf.bin"), PLAIN), Code::UnsupportedFormat, &["dtype"]);
    let seven = open(fixture("run.lf.bin"), &format!("{PLAIN}&dtype=int16&channel_count=7"));
    assert_refused(seven, Code::DamagedFile, &["600 bytes", "588 or 602"]);
}

/// A MAT 5 file with one array of class double that is stored as int16.
fn narrow_mat(shape: [usize; 3], values: impl Iterator<Item = i16>, big_endian: bool) -> Vec<u8> {
    let word = |value: usize| if big_endian { (value as u32).to_be_bytes() } else { (value as u32).to_le_bytes() };
    let element = |kind: usize, data: Vec<u8>| {
        [&word(kind)[..], &word(data.len()), &data, &[0; 8][..data.len().next_multiple_of(8) - data.len()]].concat()
    };
    let data = values.flat_map(|value| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() }).collect();
    let name = [&word(1 << 16 | 1)[..], b"x\0\0\0"].concat();
    let fields = [element(6, [6, 0].map(word).concat()), element(5, shape.map(word).concat()), name, element(3, data)];
    [&[b' '; 124][..], if big_endian { b"\x01\x00MI" } else { b"\x00\x01IM" }, &element(14, fields.concat())].concat()
}

proptest! {
    #![proptest_config(seeded_cases(48))]

    #[test]
    fn any_block_of_any_layout_is_the_block_of_the_array(
        shape in (1..5usize, 1..6usize, 1..30usize),
        order in Just(vec![0, 1, 2]).prop_shuffle(),
        corner in any::<[prop::sample::Index; 3]>(),
        big_endian: bool,
    ) {
        let lfp = ramp(shape.0, shape.1, shape.2) - 50.0;
        let shown = lfp.view().permuted_axes([order[0], order[1], order[2]]);
        let axes: Vec<&str> = order.iter().map(|&axis| ["trial", "channel", "time"][axis]).collect();
        let rows: Vec<Vec<Vec<f64>>> =
            shown.outer_iter().map(|matrix| matrix.outer_iter().map(|row| row.to_vec()).collect()).collect();
        let by_rows: Vec<u8> = shown.iter().flat_map(|&x| (x as f32).to_be_bytes()).collect();
        let by_columns: Vec<u8> = shown.t().iter().flat_map(|&x| (x as i32).to_le_bytes()).collect();
        for file in [
            npy(">f4", false, shown.shape(), &by_rows),
            zipped(&[("lfp.npy", npy("<i4", true, shown.shape(), &by_columns))]),
            narrow_mat(shown.dim().into(), shown.t().iter().map(|&x| x as i16), big_endian),
            serde_json::to_vec(&rows).unwrap(),
        ] {
            let opened = open(file, &format!("{PLAIN}&axes={}", axes.join(","))).unwrap();
            let [i, j, k] = [0, 1, 2].map(|axis| corner[axis].index(lfp.shape()[axis]));
            let mut block = Array3::zeros((shape.0 - i, shape.1 - j, shape.2 - k));
            opened.recording.lfp.read_into([i, j, k], block.view_mut()).unwrap();
            prop_assert_eq!(block, lfp.slice(s![i.., j.., k..]));
        }
    }

    #[test]
    fn picked_channels_of_raw_frames_keep_their_order_and_their_places(
        count in prop::sample::select(vec![3usize, 40, 2100]),
        picks in prop::collection::vec(any::<prop::sample::Index>(), 1..4),
    ) {
        let mut channels: Vec<usize> = picks.iter().map(|pick| pick.index(count)).collect();
        channels.retain({ let mut seen = std::collections::HashSet::new(); move |&channel| seen.insert(channel) });
        let lfp = ramp(1, count, 17);
        let frames: Vec<u8> = lfp.t().iter().flat_map(|&x| (x as f32).to_le_bytes()).collect();
        let list: Vec<String> = channels.iter().map(usize::to_string).collect();
        let query = format!("{PLAIN}&dtype=float32&channel_count={count}&channels={}", list.join(","));
        let opened = open(frames, &query).unwrap();
        prop_assert_eq!(opened.lfp(), lfp.select(Axis(1), &channels));
        let depths_um: Vec<f64> = channels.iter().map(|&channel| 50.0 * channel as f64).collect();
        prop_assert_eq!(opened.recording.probe.depths_um().to_vec(), depths_um);
    }
}
