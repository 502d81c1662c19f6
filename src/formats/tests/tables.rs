//! Recordings as text.

use ndarray::array;
use proptest::prelude::*;

use super::*;
use crate::numerics::testing::seeded_cases;

const PLAIN: &str = "sampling_rate_hz=1000&spacing_um=50";

fn encoded(text: &str, encoding: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        0 => text.into(),
        1 => marked.into(),
        2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        4 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => encoding_rs::WINDOWS_1252.encode(text).0.into(),
    }
}

proptest! {
    #![proptest_config(seeded_cases(200))]

    #[test]
    fn a_sheet_reads_the_same_however_it_was_saved(
        channels in 2..5usize,
        hundredths in prop::collection::vec(-99_999..99_999, 36),
        (delimiter, mark) in prop::sample::select(vec![(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        encoding in 0..6usize,
        [has_title, has_headings, has_time, has_blanks, has_quotes, has_spare_column] in any::<[bool; 6]>(),
    ) {
        let has_time = has_time && has_headings;
        let lfp = Array3::from_shape_fn((1, channels, 9), |(_, j, k)| f64::from(hundredths[9 * j + k]) / 100.0);
        let line = |cells: Vec<String>| {
            let cells = cells.iter().skip(usize::from(!has_time));
            let quote = if has_quotes { "\"" } else { "" };
            let cells: Vec<String> = cells.map(|cell| format!("{quote}{cell}{quote}")).collect();
            cells.join(delimiter) + if has_spare_column { delimiter } else { "" }
        };
        let mut lines = Vec::new();
        lines.extend(has_title.then(|| "Rat 7 (día 2)".to_owned()));
        let headings = (0..channels).map(|channel| format!("Ch {channel} (µV)"));
        lines.extend(has_headings.then(|| line(std::iter::once("Time (s)".to_owned()).chain(headings).collect())));
        for (sample, values) in lfp.index_axis(ndarray::Axis(0), 0).columns().into_iter().enumerate() {
            let time = format!("{:.3}", sample as f64 / 1e3 - 0.002);
            let cells = std::iter::once(time).chain(values.iter().map(|value| format!("{value:.2}")));
            lines.push(line(cells.map(|cell| cell.replace('.', mark)).collect()));
            lines.extend((has_blanks && sample % 4 == 0).then(|| delimiter.repeat(sample % 8 / 4 * channels)));
        }
        let text = lines.join(line_end);
        let opened = open(encoded(&text, encoding), PLAIN).unwrap_or_else(|error| panic!("{error}\n{text}"));
        prop_assert_eq!(opened.lfp(), lfp, "{}", text);
        prop_assert_eq!(opened.clock(), (if has_time { -2.0 } else { 0.0 }, 1000.0));
    }
}

#[test]
fn the_tables_of_numpy_pandas_r_and_matlab_hold_the_same_recording() {
    let expected = array![[[1.5, -2.0, 7.0, 0.25], [4.0, 9.5, -1.0, 3.0], [8.0, 2.5, 6.0, -5.0]]];
    for text in [
        "1.5,-2,7,0.25\n4,9.5,-1,3\n8,2.5,6,-5\n",
        "# a b c\n1.5e+00 4e+00 8e+00\n-2e+00 9.5e+00 2.5e+00\n7e+00 -1e+00 6e+00\n2.5e-01 3e+00 -5e+00\n",
        "   1.5   4.0   8.0\n  -2.0   9.5   2.5\n   7.0  -1.0   6.0\n   0.25  3.0  -5.0\n",
        ",0,1,2\n0,1.5,4,8\n1,-2,9.5,2.5\n2,7,-1,6\n3,0.25,3,-5\n",
        "0,1,2\n1.5,4,8\n-2,9.5,2.5\n7,-1,6\n0.25,3,-5\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,4,8\n\"2\",-2,9.5,2.5\n\"3\",7,-1,6\n\"4\",0.25,3,-5\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 4 8\n\"2\" -2 9.5 2.5\n\"3\" 7 -1 6\n\"4\" 0.25 3 -5\n",
        "time_ms,0,1,2,3\nA1,1.5,-2,7,0.25\nA2,4,9.5,-1,3\nA3,8,2.5,6,-5\n",
        "sep=;\nt;a;b;c;Trigger\nms;uV;mV;uV;\n0;1,5;0,004;8;0\n1;-2;0,0095;2,5;1\n2;7;-0,001;6;0\n3;0,25;0,003;-5;0\n",
    ] {
        assert_close(&open(text, PLAIN).unwrap_or_else(|error| panic!("{error}\n{text}")).lfp(), &expected);
    }
}

#[test]
fn a_time_column_gives_the_rate_and_the_start_once_its_unit_is_known() {
    let opened = open(fixture("table.csv"), "spacing_um=50").unwrap();
    assert_eq!((opened.lfp(), opened.clock()), (ramp(1, 3, 7), (-4.0, 500.0)));
    let bare = || edited("table.csv", &[("time_ms", "time")]);
    assert_refused(open(bare(), "spacing_um=50"), Code::MissingArgument, &["time_unit"]);
    assert_eq!(open(bare(), "spacing_um=50&sampling_rate_hz=500").unwrap().clock(), (-4.0, 500.0));
    assert_eq!(open(bare(), "spacing_um=50&time_unit=s").unwrap().clock(), (-4000.0, 0.5));
}

#[test]
fn a_trial_column_splits_the_rows_into_trials_of_one_length() {
    let text = "trial,time_ms,a,b\n1,0,0,100\n1,1,1,101\n2,0,1000,1100\n2,1,1001,1101\n";
    assert_eq!(open(text, PLAIN).unwrap().lfp(), ramp(2, 2, 2));
    assert_refused(open(format!("{text}2,2,5,5\n"), PLAIN), Code::ShapeMismatch, &["number of rows"]);
}

#[test]
fn a_number_that_can_be_read_two_ways_is_never_guessed() {
    let text = "1,234\t2,500\n3,125\t4,750\n5,100\t1,001\n";
    assert_refused(open(text, PLAIN), Code::AmbiguousInput, &["line 1", "1234 or 1.234", "decimal="]);
    assert_eq!(open(text, &format!("{PLAIN}&decimal=comma")).unwrap().lfp()[[0, 0, 0]], 1.234);
    assert_eq!(open(text, &format!("{PLAIN}&decimal=point")).unwrap().lfp()[[0, 0, 0]], 1234.0);
}

#[test]
fn numbers_in_a_form_that_cannot_be_read_are_never_left_out_as_labels() {
    for cell in ["{} uV", "({})", "{},5"] {
        let row = |n: usize| format!("{}.25\t{}\t0.5\t{}.5\n", n * n, cell.replace("{}", &n.to_string()), 9 - n);
        assert_refused(open((1..7).map(row).collect::<String>(), PLAIN), Code::DamagedFile, &["line 1", "column 2"]);
    }
    assert_refused(open("// LFP\n[[1, 2, 3, 4], [5, 6, 7, 8]]", PLAIN), Code::DamagedFile, &["JSON", "line 1"]);
    assert_refused(open("3.478\t84\n360\t-2.467\n13\t5\n", PLAIN), Code::AmbiguousInput, &["3.478 or 3478"]);
    assert_eq!(open("3.478\t84.000\n360.000\t-2.467\n13.000\t5.000\n", PLAIN).unwrap().lfp()[[0, 0, 0]], 3.478);
}

#[test]
fn headings_that_are_numbered_out_of_order_get_a_warning_whose_remedy_sorts_them() {
    let table = |headings: &str| format!("{headings}\n1.5,0,10.5,2.5\n7.5,1,3.5,4.5\n0.5,0,9.5,8.5\n");
    let (shuffled, remedy) = (table("ch1 (uV),trigger,ch10 (uV),ch2 (uV)"), "channel_map=0,3,2");
    assert!(open(shuffled.as_str(), PLAIN).unwrap().warning("channels_out_of_order").ends_with(remedy));
    let sorted = open(shuffled.as_str(), &format!("{PLAIN}&{remedy}")).unwrap();
    assert_eq!(sorted.lfp().slice(ndarray::s![0, .., 0]), array![1.5, 2.5, 10.5]);
    let in_order = ["ch1,ch2,ch9,ch10", "A1,A2,B1,B2", "-400 um,-300 um,-200 um,-100 um"];
    for opened in in_order.map(|headings| open(table(headings), PLAIN).unwrap()).into_iter().chain([sorted]) {
        assert!(opened.warnings.iter().all(|warning| warning.code != "channels_out_of_order"));
    }
}

#[test]
fn a_bad_cell_or_row_is_refused_by_its_line() {
    for end in ["\n", "\r\n", "\r"] {
        let broken = |old, new| open(edited("table.csv", &[(old, new), ("\n", end)]), "spacing_um=50");
        assert_refused(broken("103.00", "#DIV/0!"), Code::DamagedFile, &["line 5", "#DIV/0!", "column 3"]);
        assert_refused(broken(",206.00\n", ""), Code::DamagedFile, &["line 8", "cut off"]);
        assert_refused(broken(",203.00", ",203.00,1"), Code::DamagedFile, &["line 5"]);
        assert!(broken("103.00", "").unwrap().lfp()[[0, 1, 3]].is_nan());
    }
    let spaced = open("\n1 2\n\n3 4\n5 x\n7 8\n9 1\n", PLAIN);
    assert_refused(spaced, Code::DamagedFile, &["line 5", "\"x\""]);
}
