//! Probe files.

use ndarray::{Array2, array};
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::formats::OpenedProbe;
use crate::numerics::testing::seeded_cases;

fn read(bytes: impl Into<Vec<u8>>, query: &str) -> Result<OpenedProbe> {
    let options = serde_urlencoded::from_str(query).unwrap();
    crate::formats::probes::read(Member::holding("", bytes.into())?, &options, &scratch())
}

fn positions_um(bytes: impl Into<Vec<u8>>, query: &str) -> Array2<f64> {
    read(bytes, query).unwrap().probe.positions_um().to_owned()
}

#[test]
fn each_kind_of_file_gives_micrometres_in_the_order_of_the_channels() {
    assert_eq!(positions_um(fixture("probeinterface.json"), ""), array![[0.0, 200.0], [0.0, 100.0]]);
    assert_eq!(positions_um(fixture("probe.csv"), ""), array![[27.5, 0.0], [11.5, 100.0], [43.5, 250.0]]);
    assert_eq!(read(fixture("probe.csv"), "").unwrap().probe.spec().regions.unwrap(), ["V1", "V1", "CA1"]);
    assert_eq!(positions_um(fixture("chanMap.mat"), ""), array![[43.0, 20.0], [27.0, 400.0], [11.0, 0.0]]);
    let version_4 = json!({"chanMap": [1, 0], "xc": [5, 6], "yc": [0, 40], "kcoords": [0, 0], "n_chan": 2});
    assert_eq!(positions_um(version_4.to_string(), ""), array![[6.0, 40.0], [5.0, 0.0]]);
    assert_eq!(positions_um(version_4.to_string(), "position_unit=mm"), array![[6e3, 4e4], [5e3, 0.0]]);
    let reversed = "variable=depth_mm&position_unit=mm&position_rows=::-1";
    assert_eq!(positions_um(fixture("struct_v73.mat"), reversed), array![[300.0], [100.0], [0.0]]);
    for list in ["0\n50\n125\n", "0,50,125", "Tiefe (µm)\r\n0,0\r\n50,0\r\n125,0", "[0, 50, 125]"] {
        let query = if list.starts_with('T') { "decimal=comma" } else { "" };
        assert_eq!(positions_um(list, query), array![[0.0], [50.0], [125.0]], "{list}");
    }
}

#[test]
fn dead_channels_of_a_kilosort_map_are_kept_and_named_by_their_numbers_on_the_probe() {
    let [warning] = &read(fixture("chanMap.mat"), "").unwrap().warnings[..] else { panic!() };
    assert!(warning.detail.contains("channels 0 as not connected"), "{warning:?}");
    assert_eq!(read(fixture("chanMap.mat"), "position_rows=::-1").unwrap().warnings[0].channels, [2]);
    assert_eq!(read(fixture("chanMap.mat"), "position_rows=1:").unwrap().warnings, []);
}

#[test]
fn wiring_that_cannot_be_right_is_refused_with_its_likely_cause() {
    let wired = |wiring| read(edited("probeinterface.json", &[("[1, -1, 0]", wiring)]), "");
    assert_refused(wired("[2, 3, 1]"), Code::InvalidArgument, &["numbered from 1"]);
    assert_refused(wired("[1, 1, 0]"), Code::InvalidArgument, &["several contacts"]);
    assert_refused(wired("[1, 0]"), Code::ShapeMismatch, &["2 entries for 3"]);
    assert_eq!(wired("null").unwrap().warnings[0].code, "no_wiring");
    assert!(wired("[0, 5, 2]").unwrap().warnings[0].detail.contains("channel_map=0,2,5"));
    assert_refused(read("channel,depth\n1,0\n2,50\n3,100", ""), Code::InvalidArgument, &["numbered from 1"]);
}

#[test]
fn a_map_whose_numbering_is_known_may_leave_out_its_first_channel() {
    let map = |count| json!({"chanMap": [1, 2], "xc": [0, 0], "yc": [50, 100], "n_chan": count}).to_string();
    assert!(read(map(3), "").unwrap().warnings[0].detail.contains("channel_map=1:3"));
    assert_refused(read(map(2), ""), Code::InvalidArgument, &["numbered from 1"]);
    let wired = read(edited("probeinterface.json", &[("[1, -1, 0]", "[1, -1, 2]")]), "");
    assert_eq!(wired.unwrap().probe.channels(), 2);
}

#[test]
fn a_prb_file_is_read_and_never_run() {
    assert_eq!(positions_um(fixture("probe.prb"), ""), array![[5.0, 20.0], [-5.0, 40.0], [0.0, 0.0]]);
    let with = |old, new| read(edited("probe.prb", &[(old, new)]), "");
    assert_eq!(with("range(3)", "[np.int64(0), 1]").unwrap().probe.channels(), 2);
    assert_eq!(with("range(3)", "list(range(total_nb_channels))").unwrap().probe.channels(), 3);
    for code in ["[n for n in range(3)]", "__import__('os').getpid()", "range(1 + 2)", "range(3)[::-1]"] {
        assert_refused(with("range(3)", code), Code::UnsupportedFormat, &["line 4", "never run"]);
    }
    assert_refused(with("range(3)", "range(4)"), Code::MissingArgument, &["channel 3"]);
    assert_refused(with("2: (0", "1: (0"), Code::InvalidArgument, &["twice"]);
    assert_refused(with("range(3)", "range(10000000000)"), Code::TooLarge, &["values"]);
    let doubling = format!("a = [0]\n{}channel_groups = a", "a = [a, a, a, a, a, a, a, a]\n".repeat(12));
    assert_refused(read(doubling, ""), Code::TooLarge, &["values"]);
}

#[test]
fn an_imro_table_gives_the_sites_that_it_selects() {
    assert_eq!(positions_um(fixture("probe.imro"), ""), array![[27.0, 0.0], [559.0, 720.0], [777.0, 4335.0]]);
    let staggered = read("(0,3)(0 0 0 500 250 1)(1 1 0 500 250 1)(2 0 0 500 250 1)", "").unwrap();
    assert!(staggered.warnings[0].detail.contains("NP1015"));
    let linear = read("(NP1015,3)(0 0 0 500 250 1)(1 0 0 500 250 1)(2 0 0 500 250 1)", "").unwrap();
    assert_eq!((linear.probe.positions_um().row(2).to_vec(), linear.warnings.len()), (vec![27.0, 20.0], 0));
    assert_refused(read(edited("probe.imro", &[("24,3", "24,4")]), ""), Code::DamagedFile, &["heading"]);
    assert_refused(read(edited("probe.imro", &[("24,3", "77,3")]), ""), Code::UnsupportedFormat, &["77"]);
}

#[test]
fn built_in_layouts_have_the_pitches_of_their_probes() {
    let first = positions_um("", "layout=neuropixels-1.0");
    assert_eq!(first.slice(ndarray::s![..4, ..]), array![[27.0, 0.0], [59.0, 0.0], [11.0, 20.0], [43.0, 20.0]]);
    assert_eq!(first.row(383), array![43.0, 3820.0]);
    assert_eq!(positions_um("", "layout=Neuropixels-2.0").row(383), array![59.0, 2865.0]);
    assert_refused(read("", "layout=np3"), Code::InvalidArgument, &["np3", "neuropixels-ultra"]);
}

proptest! {
    #![proptest_config(seeded_cases(32))]

    #[test]
    fn any_wiring_puts_contact_i_at_its_channel(wiring in Just((0..9).collect::<Vec<usize>>()).prop_shuffle()) {
        let depths_um: Vec<usize> = wiring.iter().map(|channel| 25 * channel).collect();
        let contacts: Vec<[usize; 2]> = depths_um.iter().map(|&depth| [7, depth]).collect();
        let group = [0..4, 4..9].map(|part| {
            json!({"contact_positions": contacts[part.clone()], "device_channel_indices": wiring[part]})
        });
        let rows: String = wiring.iter().map(|channel| format!("{}\t7\t{channel}\n", 25 * channel)).collect();
        let geometry: std::collections::BTreeMap<_, _> = wiring.iter().zip(&contacts).collect();
        for file in [
            json!({"probes": group}).to_string(),
            json!({"chanMap": wiring, "xc": vec![7; 9], "yc": depths_um}).to_string(),
            format!("y\tx\tchannel\n{rows}"),
            format!("channel_groups = {{0: {{'channels': {wiring:?}, 'geometry': {geometry:?}}}}}"),
        ] {
            let expected = Array2::from_shape_fn((9, 2), |(channel, axis)| [7, 25 * channel][axis] as f64);
            prop_assert_eq!(positions_um(file, ""), expected);
        }
    }
}
