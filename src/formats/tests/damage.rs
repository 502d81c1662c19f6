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
    for name in names.into_iter().chain(["session.nwb", "version1.rhd"]) {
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

    let leap = "time_ms,a\n0,1\n1,2\n2,3\n900000000,4\n";
    assert_refused(open(leap, "spacing_um=1"), Code::TooLarge, &["900000001 samples"]);
    assert_refused(open("[".repeat(100_000), PLAIN), Code::DamagedFile, &["recursion"]);
}

#[test]
fn a_file_of_another_kind_is_told_what_to_do() {
    assert_refused(open(*b"\x1f\x8b\x08\0\0\0", PLAIN), Code::UnsupportedFormat, &["gzip"]);
    let workbook = zipped(&[("[Content_Types].xml", b"<Types/>".into())]);
    assert_refused(open(workbook, PLAIN), Code::UnsupportedFormat, &["save the sheet as CSV"]);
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
