//! Formats that are known and not read. Their headers must never be taken for samples.

use crate::domain::Result;
use crate::formats::bytes::Member;
use crate::formats::refusal::unsupported;

struct Foreign {
    title: &'static str,
    /// (offset, bytes), any of which tells the format.
    signatures: &'static [(usize, &'static [u8])],
    /// Ends of the names of files that have no signature.
    endings: &'static [&'static str],
    /// What reads it in `spikeinterface.extractors`.
    reader: &'static str,
}

const fn signed(title: &'static str, signatures: &'static [(usize, &[u8])], reader: &'static str) -> Foreign {
    Foreign { title, signatures, endings: &[], reader }
}

const FOREIGN: &[Foreign] = &[
    signed("Plexon PLX", &[(0, b"PLEX")], "read_plexon"),
    Foreign { endings: &[".pl2"], ..signed("Plexon PL2", &[(10, b"PLEXON")], "read_plexon2") },
    // The second record of a .tsq file marks the start of its block.
    Foreign {
        endings: &[".tsq", ".tev", ".tbk", ".tdx", ".sev"],
        ..signed(
            "TDT",
            &[(8, b"SEV\x01"), (8, b"SEV\x02"), (8, b"SEV\x03"), (40, b"\x0a\0\0\0\x01\x88\0\0")],
            "read_tdt",
        )
    },
    Foreign { endings: &[".smr"], ..signed("Spike2", &[(2, b"(C) CED")], "read_spike2") },
    Foreign { endings: &[".smrx"], ..signed("Spike2 smrx", &[(0, b"S64")], "read_ced") },
    signed("Axon ABF", &[(0, b"ABF "), (0, b"ABF2")], "read_axon"),
    signed("NeuroExplorer", &[(0, b"NEX1"), (0, b"NEX5")], "read_neuroexplorer"),
    SPIKEGADGETS,
    Foreign {
        endings: &[".zgroup", ".zarray", "zarr.json"],
        ..signed("Zarr, such as NWB in Zarr", &[], "read_nwb_recording")
    },
];

const SPIKEGADGETS: Foreign = signed("SpikeGadgets", &[(0, b"<Start settings>")], "read_spikegadgets");

fn of(file: &Member) -> Option<&'static Foreign> {
    let holds = |text: &[u8]| file.head.windows(text.len()).any(|window| window == text);
    if file.head.starts_with(b"<") && holds(b"<Configuration") && holds(b"<GlobalConfiguration") {
        return Some(&SPIKEGADGETS);
    }
    let (name, is_at) =
        (file.name.to_lowercase(), |&(at, bytes): &(usize, &[u8])| file.head.get(at..at + bytes.len()) == Some(bytes));
    FOREIGN
        .iter()
        .find(|known| known.signatures.iter().any(is_at) || known.endings.iter().any(|end| name.ends_with(end)))
}

/// Refuses the first such file by name, with the Python that brings it in.
pub fn refuse(files: &[Member]) -> Result<()> {
    let Some((file, Foreign { title, reader, .. })) = files.iter().find_map(|file| Some((file, of(file)?))) else {
        return Ok(());
    };
    Err(file.blame(unsupported(format!(
        "the format is {title}, which is not read here; send it through SpikeInterface, with stream_name if it has \
         several streams: `from spikeinterface.extractors import {reader}; from gpcsd_client import Client; \
         Client().upload({reader}(PATH), spacing_um=SPACING)`"
    ))))
}
