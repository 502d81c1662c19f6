//! The sites and sampling delays of Neuropixels, whichever program saved them.

use std::f64::consts::TAU;

use ndarray::{Array2, array, s};
use serde_json::json;

use super::acquisition::{AS_STORED, spikeglx, stray, waves};
use super::*;

fn late_s(channel: usize) -> f64 {
    (channel % 24 / 2) as f64 / 30_000.0
}

#[test]
fn delays_are_corrected_once_whatever_catgt_has_done() {
    // (the command, the request, whether the samples are shifted here, whether they are then known to be aligned)
    for (command, query, shifts, is_aligned) in [
        ("", "", true, true),
        ("", AS_STORED, false, false),
        ("0=<CatGT -lf>", "", false, true),
        ("0=<CatGT -lf>", "align_samples=true", false, true),
        ("0=<CatGT -lf -no_tshift>", "", true, true),
        ("0=<CatGT -lf>\ncatGTCmdline1=<CatGT -t=cat -no_tshift>", "", false, true),
        ("0=<CatGT -lf -aphipass=300>", "", true, true),
        ("0=<CatGT -lf -aphipass=300 -tshift>", "", false, true),
        ("0=<CatGT -lf -SY=0,384,6,500>", "", false, false),
        ("0=<CatGT -lf -SY=0,384,6,500>", "align_samples=true", true, true),
        ("0=<CatGT -lf -SY=0,384,6,500 -lffilter=butter,12,1,500>", "", false, true),
        ("=<CatGT -supercat={a}{b} -lf>", "", false, true),
        ("=<CatGT -supercat={a}{b} -lf -no_tshift>", "", false, false),
    ] {
        let key = if command.is_empty() { "" } else { "catGTCmdline" };
        let opened = open_set(&waves(&format!("imAiRangeMax=0.6\n{key}{command}"), 2500.0, "0,34,0", late_s), query);
        let opened = opened.unwrap();
        assert_eq!(stray(&opened, 4.6875) < 1e-3, shifts, "{command} {query}");
        assert_eq!(opened.report.samples_aligned, Some(is_aligned), "{command} {query}");
        assert_eq!(opened.codes().contains(&"delays_not_corrected"), !is_aligned && query.is_empty(), "{command}");
    }
}

#[test]
fn a_layout_aligns_what_a_rig_wrote_and_asks_about_the_rest() {
    let wave = |index: usize| 2e4 * (TAU * 100.0 * ((index / 384) as f64 / 2500.0 + late_s(index % 384))).cos();
    let raw: Vec<u8> = (0..38_400).flat_map(|index| (wave(index).round() as i16).to_le_bytes()).collect();
    let query = "layout=neuropixels-1.0&sampling_rate_hz=2500";
    let opened = open(raw.clone(), &format!("{query}&dtype=int16&channels=30:90")).unwrap();
    assert!(stray(&opened, 1.0) < 1e-3);
    let undone = open(
        raw.clone(),
        &format!("{query}&dtype=int16&{}", advised(opened.warning("delays_assumed"), "align_samples")),
    );
    assert!(stray(&undone.unwrap(), 1.0) > 0.2);

    let array = npy("<i2", false, &[100, 384], &raw);
    let opened = open(array.clone(), query).unwrap();
    assert!(stray(&opened, 1.0) > 0.2);
    let advice = advised(opened.warning("delays_not_corrected"), "align_samples");
    assert!(stray(&open(array.clone(), &format!("{query}&{advice}")).unwrap(), 1.0) < 1e-3);
    open(array, "spacing_um=20&sampling_rate_hz=2500&align_samples=true").unwrap().warning("delays_unknown");
}

#[test]
fn what_a_meta_says_of_its_samples_is_passed_on() {
    let with = |line: &str| spikeglx(&[("typeThis", &format!("{line}\ntypeThis"))], "");
    with("catGTCmdline0=<CatGT -lffilter=butter,12,300,0>").unwrap().warning("ap_band");
    with("catGTCmdline0=<CatGT -lfhipass=30>").unwrap().warning("high_passed");
    assert_eq!(with("catGTCmdline0=<CatGT -apfilter=butter,12,300,9000>").unwrap().codes(), [""; 0]);
    assert_refused(
        with("~svySBTT=(0 0 0 90)(0 1 300 450)"),
        Code::MissingArgument,
        &["survey", "bank 1 from 10 to 15 ms"],
    );
    assert_eq!(with("imIsSvyRun=true\nimSvyMaxBnk=1\nsvySegStartSecs=4").unwrap().codes(), [""; 0]);
    assert_refused(with("fileTimeSecs=0.02"), Code::DamagedFile, &["holds 6 numbers"]);
    assert_refused(spikeglx(&[("7:9,11:12", "6:12,14")], ""), Code::DamagedFile, &["snsSaveChanSubset"]);

    let mut samples = fixture("run.lf.bin");
    (20..25).for_each(|sample| samples[10 * sample + 9] |= 1 << 3);
    let meta = [fixture("run.lf.meta"), b"imErrFlags0_IS_CT_SR_LK_PP_SY_MS=1 0 0 0 0 0 5".into()].concat();
    let lfp = open_set(&[("a.meta", meta), ("a.bin", samples)], AS_STORED).unwrap().lfp();
    assert_eq!((0..60).filter(|&sample| lfp[[0, 0, sample]].is_nan()).collect::<Vec<_>>(), [20, 21, 22, 23, 24]);
}

#[test]
fn a_probe_is_told_by_whichever_of_its_marks_is_not_that_of_plain_1_0() {
    let ultra = "~snsShankMap=(1,8,48)(0:1:0:1)(0:2:0:1)(0:3:0:1)(0:5:0:1)";
    let plain = "~snsShankMap=(1,2,480)(0:1:0:1)(0:0:1:1)(0:1:1:1)(0:1:2:1)";
    for (marks, map) in [
        ("type=0\nimDatPrb_pn=NP1100", plain),
        ("type=1100\nimDatPrb_pn=PRB_1_4_0480_1", ultra),
        ("type=0\nimDatPrb_pn=PRB_1_4_0480_1", ultra),
    ] {
        let opened = spikeglx(&[("type=0", marks), ("~snsGeomMap", &format!("{map}\nunused"))], "").unwrap();
        assert_eq!(opened.recording.probe.positions_um(), array![[20.0, 0.0], [26.0, 0.0], [32.0, 0.0], [44.0, 0.0]]);
    }
}

/// The positions that a stream of Open Ephys gets, given the versions of the GUI and the plugin.
fn placed(versions: [&str; 2], probes: &str, folder: &str, names: &[&str]) -> Array2<f64> {
    let [gui, plugin] = versions;
    let xml = format!(
        r#"<SETTINGS><INFO><VERSION>{gui}</VERSION></INFO><PROCESSOR libraryVersion="{plugin}">{probes}</PROCESSOR></SETTINGS>"#
    );
    let channels: Vec<_> = names.iter().map(|name| json!({"channel_name": name, "bit_volts": 1})).collect();
    let name = folder.split_once('.').unwrap().1;
    let stream = json!({"folder_name": folder, "stream_name": name, "sample_rate": 2500, "num_channels": names.len(), "channels": channels});
    let structure = json!({"GUI version": gui, "continuous": [stream]}).to_string();
    let files = [
        ("settings.xml", xml.into()),
        ("structure.oebin", structure.into()),
        ("continuous.dat", vec![0; 2 * names.len()]),
    ];
    open_set(&files, "").unwrap().recording.probe.positions_um().to_owned()
}

/// Each site is its entry in CHANNELS, its x and its y.
fn probe(part: &str, suffix: &str, sites: &[(&str, u32, u32)]) -> String {
    let list = |tag: &str, value: &dyn Fn(usize) -> String| {
        format!("<{tag} {}/>", (0..sites.len()).map(|n| format!("CH{n}{suffix}=\"{}\" ", value(n))).collect::<String>())
    };
    let lists = [
        list("CHANNELS", &|n| sites[n].0.into()),
        list("ELECTRODE_XPOS", &|n| sites[n].1.to_string()),
        list("ELECTRODE_YPOS", &|n| sites[n].2.to_string()),
    ];
    format!("<NP_PROBE probe_part_number=\"{part}\">{}</NP_PROBE>", lists.concat())
}

#[test]
fn open_ephys_names_count_from_where_their_plugin_did() {
    let sites = probe("NP2003", "", &[("0", 27, 0), ("0", 27, 15), ("0", 27, 30), ("0", 27, 45)]);
    for (versions, first_um) in
        [(["0.5.5", "1"], 0.0), (["0.6.7", "0.6.6"], 0.0), (["0.6.7", "0.7.0"], 15.0), (["1.0.1", "1.0.2"], 15.0)]
    {
        assert_eq!(placed(versions, &sites, "P-100.0", &["CH1", "CH2"])[[0, 1]], first_um, "{versions:?}");
    }
}

#[test]
fn the_known_mistakes_of_the_open_ephys_plugin_are_mended_and_right_positions_kept() {
    let (old, new, names) = (["0.5.5", "1"], ["0.6.0", "0.4.0"], ["CH1", "CH2", "CH3"]);
    let heights = |versions, part, sites: [(&str, u32, u32); 3]| {
        placed(versions, &probe(part, "", &sites), "P-100.0", &names).column(1).to_vec()
    };
    assert_eq!(heights(new, "NP2010", [("0:0", 8, 0), ("0:1", 258, 265), ("0:3", 758, 750)]), [0.0, 15.0, 0.0]);
    assert_eq!(heights(old, "NP2010", [("0:0", 8, 0), ("0:1", 258, 15), ("0:3", 758, 750)]), [0.0, 15.0, 750.0]);
    assert_eq!(heights(old, "NP2010", [("0:0", 8, 0), ("0:0", 40, 0), ("0:3", 758, 765)]), [0.0, 0.0, 15.0]);
    assert_eq!(heights(new, "NP2010", [("0:0", 8, 0), ("0:0", 40, 0), ("0:3", 758, 765)]), [0.0, 0.0, 765.0]);
    for pitch_um in [6, 48] {
        assert_eq!(
            heights(new, "NP1100", [("0", 12, 0), ("0", 12, pitch_um), ("0", 12, 2 * pitch_um)]),
            [0.0, 6.0, 12.0]
        );
    }
    let linear = probe("NP1016", "", &[("0", 27, 0), ("0", 59, 0), ("0", 11, 20)]);
    assert_eq!(placed(new, &linear, "P-100.0", &names).slice(s![.., 0]), array![27.0, 59.0, 27.0]);
}

#[test]
fn each_open_ephys_stream_finds_its_own_probe() {
    let at = |part, suffix, height_um| probe(part, suffix, &[("0", 27, height_um), ("0", 59, height_um)]);
    let numbered = at("NP1000", "", 0) + &at("NP2003", "", 30);
    let heights: Vec<f64> = ["P-100.0", "P-100.1", "P-100.2"]
        .map(|folder| placed(["0.5.5", "1"], &numbered, folder, &["AP1"])[[0, 1]])
        .into();
    assert_eq!(heights, [0.0, 0.0, 30.0]);
    let quad =
        format!(r#"<STREAM name="A-1"/><STREAM name="A-2"/>{}{}"#, at("NP2020", "_0", 0), at("NP2020", "_1", 45));
    assert_eq!(placed(["1.0.0", "1.0.0"], &quad, "P-100.A-2", &["CH1"]), array![[59.0, 45.0]]);
    let onix = r#"<STREAM name="Board-AnalogIO"/><STREAM name="A-Probe1"/><NEUROPIXELSV2E>
        <PROBE0 probeSerialNumber="0"><SELECTED_ELECTRODES CH0="0"/></PROBE0>
        <PROBE1 probePartNumber="NP2013"><SELECTED_ELECTRODES CH0="0" CH1="1283" CH2="5"/></PROBE1></NEUROPIXELSV2E>"#;
    assert_eq!(placed(["1.0.1", "0.3.0"], onix, "O-100.A-Probe1", &["CH2"]), array![[309.0, 15.0]]);
}
