//! Entry points for fuzzing. Any bytes must give a value or a 4xx error: never a panic, a hang or a huge allocation.

use super::bytes::{Member, Scratch};
use super::{Events, ProbeOptions, UploadOptions, indices, probes, recording};
use crate::domain::{Result, blocks};

/// Separates the files of a set within one input.
pub const NEXT_FILE: &[u8] = b"\n--next--\n";

/// The names of the files of a set, for each target that has more than one.
const SETS: &[(&str, &[&str])] = &[
    ("spikeglx", &["a.meta", "a.bin"]),
    (
        "open_ephys",
        &[
            "structure.oebin",
            "settings.xml",
            "continuous/P/continuous.dat",
            "continuous/P/sample_numbers.npy",
            "events/P/TTL/states.npy",
            "events/P/TTL/sample_numbers.npy",
        ],
    ),
    ("mat", &["a.set", "a.fdt"]),
    ("intan", &["info.rhd", "amplifier.dat", "time.dat", "digitalin.dat"]),
    ("blackrock", &["a.ns2", "a.nev"]),
    ("neuralynx", &["CSC1.ncs", "CSC2.ncs", "Events.nev"]),
    ("continuous", &["100_CH1.continuous", "100_CH2.continuous", "all_channels.events"]),
    ("neuroscope", &["a.xml", "a.lfp"]),
    ("mtscomp", &["a.ch", "a.cbin", "a.meta"]),
];

fn scratch() -> Scratch {
    Scratch::new(1 << 20, std::env::temp_dir())
}

fn require_refusal<T>(outcome: Result<T>) {
    if let Err(error) = outcome {
        assert!(error.code.status() < 500, "{error}");
    }
}

/// Reads `input` as the recording, probe, events or list of indices that `target` names.
pub fn run(target: &str, input: &[u8]) {
    match target {
        "probe" => {
            let file = Member::holding("", input.to_vec());
            require_refusal(file.and_then(|file| probes::read(file, &ProbeOptions::default(), &scratch())));
        }
        "events" => {
            let options = UploadOptions { time_unit: Some("ms".into()), ..UploadOptions::default() };
            for name in ["a.csv", "a.evt"] {
                let file = Member::holding(name, input.to_vec());
                require_refusal(file.and_then(|file| Events::from_file(&file, &options, &scratch())));
            }
        }
        "indices" => require_refusal(indices::parse("list", &String::from_utf8_lossy(input), 40)),
        _ => requests(target).iter().for_each(|options| require_refusal(read_recording(target, input, options))),
    }
}

/// Between them they reach the plain path, and the one through events and filters.
fn requests(target: &str) -> [UploadOptions; 2] {
    let text = |value: &str| Some(value.to_owned());
    let spaced = UploadOptions { spacing_um: Some(10.0), ..UploadOptions::default() };
    let rated = UploadOptions { sampling_rate_hz: Some(1000.0), ..spaced.clone() };
    let cut = |events| UploadOptions { events: text(events), trial_ms: text("-1,2"), ..spaced.clone() };
    match target {
        "spikeglx" => [UploadOptions::default(), cut("sync")],
        "open_ephys" => [UploadOptions::default(), cut("ttl:1")],
        "intan" => [UploadOptions { downsample_to_hz: Some(8000.0), ..spaced.clone() }, cut("din:2")],
        "blackrock" | "neuralynx" | "edf" => [spaced.clone(), cut("event")],
        "continuous" => [spaced.clone(), cut("ttl:1")],
        "neuroscope" | "mtscomp" | "excel" => [spaced.clone(), cut("channel:1")],
        "nwb" => [
            UploadOptions { variable: text("scaled"), ..UploadOptions::default() },
            UploadOptions { variable: text("gapped"), ..cut("trials") },
        ],
        "mat" | "mat73" => [UploadOptions { axes: text("channel,time,trial"), ..spaced.clone() }, cut("event")],
        "raw" => [("int16", 3), (">f2", 1)].map(|(dtype, count)| UploadOptions {
            dtype: text(dtype),
            channel_count: Some(count),
            ..rated.clone()
        }),
        _ => [UploadOptions { axes: text("channel,time,trial"), ..rated.clone() }, rated],
    }
}

fn read_recording(target: &str, mut input: &[u8], options: &UploadOptions) -> Result<()> {
    let mut files = Vec::new();
    for name in SETS.iter().find(|(set, _)| *set == target).map_or(&[""][..], |(_, names)| names) {
        let end = input.windows(NEXT_FILE.len()).position(|window| window == NEXT_FILE);
        files.push(Member::holding(name, input[..end.unwrap_or(input.len())].to_vec())?);
        let Some(end) = end else { break };
        input = &input[end + NEXT_FILE.len()..];
    }
    let lfp = recording::open(files, options, None, &scratch())?.recording.lfp;
    let all: Vec<_> = blocks(lfp.shape(), 1 << 12).collect();
    all.first().into_iter().chain(all.last()).try_for_each(|block| lfp.read(block.0.clone(), block.1.clone()).map(drop))
}
