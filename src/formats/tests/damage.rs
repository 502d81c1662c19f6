//! Files that are cut off, changed, or larger than they may be.

use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::formats::fuzzing;
use crate::numerics::testing::seeded_cases;

const PLAIN: &str = "sampling_rate_hz=500&spacing_um=50";

/// Each fuzz target with a sound input.
fn seeds() -> Vec<(String, Vec<u8>)> {
    let seed = |line: &str| {
        let (target, names) = line.split_once(' ').unwrap();
        (target.into(), names.split(' ').map(fixture).collect::<Vec<_>>().join(fuzzing::NEXT_FILE))
    };
    String::from_utf8(fixture("seeds.txt")).unwrap().lines().map(seed).collect()
}

#[test]
fn a_cut_off_file_is_refused_with_the_bytes_expected_and_found() {
    let names = ["channel_time_trial.npy", "matrix_v4.mat", "struct_v6.mat", "struct_v7.mat", "struct_v73.mat"];
    for name in names.into_iter().chain([
        "session.nwb",
        "version1.rhd",
        "stimulated.rhs",
        "paused.ns2",
        "CSC1.ncs",
        "100_CH1.continuous",
        "paused.edf",
    ]) {
        let (mut bytes, whole) = (fixture(name), fixture(name).len());
        bytes.pop();
        let words = [&format!("{whole} bytes were expected and {} found", whole - 1), name];
        assert_refused(open_set(&[(name, bytes)], PLAIN), Code::DamagedFile, &words);
    }
    assert_refused(open(&fixture("types.npz")[..900], PLAIN), Code::DamagedFile, &["cut off", "900"]);
    assert_refused(open("", PLAIN), Code::DamagedFile, &["empty"]);
}

#[test]
fn a_changed_byte_is_found_wherever_the_format_has_a_checksum() {
    let changed = |name: &str, from_end: usize| {
        let mut bytes = fixture(name);
        *bytes.iter_mut().nth_back(from_end).unwrap() ^= 1;
        open(bytes, PLAIN)
    };
    assert_refused(changed("struct_v7.mat", 1), Code::DamagedFile, &["cannot be unpacked"]);
    assert_refused(changed("described.npz", 950), Code::DamagedFile, &["cannot be unpacked"]);
}

#[test]
fn what_would_expand_past_the_limit_is_refused_by_name() {
    let zeros = |count: usize| zipped(&[("zeros.npy", npy("<f8", false, &[count], &vec![0; 8 * count]))]);
    assert_eq!(open(zeros(131_000), PLAIN).unwrap().recording.time.samples, 131_000);
    assert_refused(open(zeros(131_100), PLAIN), Code::TooLarge, &["zeros.npy", "1048576"]);

    let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
    packed.write_all(&[14, u32::MAX].map(u32::to_le_bytes).concat()).unwrap();
    let packed = packed.finish().unwrap();
    let tag = [15, packed.len() as u32].map(u32::to_le_bytes).concat();
    let mat = [&fixture("struct_v7.mat")[..128], &tag, &packed].concat();
    assert_refused(open(mat, PLAIN), Code::TooLarge, &["MAT", "the limit"]);

    let vast = edited("run.lf.ch", &[("    60\n", "    60000000\n")]);
    let cbin = open_set(&[("a.ch", vast), ("a.cbin", fixture("run.lf.cbin"))], "spacing_um=1");
    assert_refused(cbin, Code::TooLarge, &["unpacked samples", "1048576"]);
    let workbook = zipped(&[("xl/workbook.xml", Vec::new()), ("xl/worksheets/sheet1.xml", vec![b' '; 2 << 20])]);
    assert_refused(open(workbook, PLAIN), Code::TooLarge, &["workbook", "1048576"]);
    // One number of the old workbook is moved to its last row and column.
    let mut sparse = fixture("table.xls");
    let record = sparse.windows(4).position(|start| start == [0xfd, 0, 10, 0]).unwrap();
    sparse[record + 4..record + 8].fill(0xff);
    assert_refused(open(sparse, PLAIN), Code::TooLarge, &["cells"]);

    let leap = "time_ms,a\n0,1\n1,2\n2,3\n900000000,4\n";
    assert_refused(open(leap, "spacing_um=1"), Code::TooLarge, &["900000001 samples"]);
    assert_refused(open("[".repeat(100_000), PLAIN), Code::DamagedFile, &["recursion"]);
}

#[test]
fn a_file_of_another_kind_is_told_what_to_do() {
    assert_refused(open(*b"\x1f\x8b\x08\0\0\0", PLAIN), Code::UnsupportedFormat, &["gzip"]);
    let workbook = zipped(&[("[Content_Types].xml", b"<Types/>".into())]);
    assert_refused(open(workbook, PLAIN), Code::UnsupportedFormat, &["save the sheet as CSV"]);
    let raw = format!("{PLAIN}&dtype=int16&channel_count=2");
    for (name, start, title, reader) in [
        ("", &b"PLEX"[..], "Plexon", "read_plexon"),
        ("", b"\xfe\0\0\0\0\0\0\0\0\0PLEXON", "Plexon", "read_plexon2"),
        ("", b"\x09\0(C) CED 87", "Spike2", "read_spike2"),
        ("", b"ABF2", "Axon", "read_axon"),
        ("", b"NEX1", "NeuroExplorer", "read_neuroexplorer"),
        ("", b"<?xml?>\n<Configuration>\n <GlobalConfiguration", "SpikeGadgets", "read_spikegadgets"),
        ("block.tev", b"", "TDT", "read_tdt"),
        ("a.nwb/.zgroup", b"{}", "Zarr", "read_nwb_recording"),
    ] {
        let mut file = start.to_vec();
        file.resize(400, 0);
        assert_refused(open_set(&[(name, file)], &raw), Code::UnsupportedFormat, &[title, reader, "upload("]);
    }
    let two = open_fixtures(&["table.csv", "nested.json"], PLAIN);
    assert_refused(two, Code::AmbiguousInput, &["table.csv", "nested.json"]);
}

proptest! {
    #![proptest_config(seeded_cases(60))]

    #[test]
    fn no_damage_to_any_format_gives_a_panic_or_a_fault_of_the_service(
        changes in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), Just(0xff), b'0'..=b'9']), 0..4),
        end in prop::option::weighted(0.2, any::<Index>()),
    ) {
        for (target, mut bytes) in seeds() {
            changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
            fuzzing::run(&target, &bytes[..end.map_or(bytes.len(), |end| end.index(bytes.len()))]);
        }
    }

    #[test]
    fn no_list_of_indices_gives_a_panic(list in "[-0-9:, ]{0,12}") {
        fuzzing::run("indices", list.as_bytes());
    }
}
