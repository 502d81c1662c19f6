//! Which files make each recording, and what that is called, as far as their names tell.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::units::words;

/// The endings of files of samples, each with those of the files that go with it.
pub const PARTNERS: [(&[&str], &[&str]); 5] = [
    (&["bin"], &["meta"]),
    (&["cbin"], &["meta", "ch"]),
    (&["set"], &["fdt"]),
    (&["lfp", "eeg", "dat"], &["xml"]),
    (&["ns1", "ns2", "ns3", "ns4", "ns5", "ns6"], &["nev"]),
];
/// The endings of other files that are a recording each.
const WHOLE: [&str; 9] = ["npy", "npz", "mat", "nwb", "h5", "hdf5", "edf", "bdf", "zip"];
/// A folder that holds a file with one of these endings is one recording.
const OF_FOLDERS: [&str; 5] = ["oebin", "continuous", "ncs", "rhd", "rhs"];
const TABLES: [&str; 7] = ["csv", "tsv", "txt", "json", "xlsx", "xls", "xlsb"];
/// The starts of words in the names of files.
const EVENT_WORDS: [&str; 6] = ["event", "stim", "trigger", "onset", "times", "ttl"];
const PROBE_WORDS: [&str; 5] = ["chanmap", "geometry", "position", "layout", "probeinterface"];

/// What its name says that a file holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Or whatever else a rig writes.
    Samples,
    Events,
    Probe,
    /// Any of the others.
    Table,
}

impl Role {
    pub fn of(path: &str) -> Self {
        let (_, stem, ending) = parts(path);
        let (ending, words) = (ending.to_lowercase(), words(stem));
        let has = |starts: &[&str]| words.iter().any(|word| starts.iter().any(|start| word.starts_with(start)));
        let is_table = TABLES.contains(&&*ending);
        match &*ending {
            "prb" | "imro" => Self::Probe,
            _ if ending == "evt" || stem.split('.').skip(1).any(|part| part == "evt") => Self::Events,
            _ if (is_table || ending == "mat") && (has(&PROBE_WORDS) || words == ["probe"]) => Self::Probe,
            _ if is_table && has(&EVENT_WORDS) => Self::Events,
            _ if is_table => Self::Table,
            _ => Self::Samples,
        }
    }
}

/// The folders with their last slash, the name without its ending, and the ending.
fn parts(path: &str) -> (&str, &str, &str) {
    let (folder, name) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
    (folder, stem, ending)
}

fn has_ending(path: &str, endings: &[&str]) -> bool {
    endings.iter().any(|ending| parts(path).2.eq_ignore_ascii_case(ending))
}

/// The files of one recording.
#[derive(Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = RecordingFiles)]
pub struct FileSet {
    /// As `gpcsd run` would name its folder of results.
    pub name: String,
    /// A table or a probe file may be in several sets.
    pub paths: Vec<String>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FileSets {
    pub recordings: Vec<FileSet>,
    /// The paths that are in none: hidden files, SpikeGLX's streams beside an LF band, and what belongs to no samples.
    pub left_out: Vec<String>,
}

/// A set before it is named.
struct Group<'a> {
    /// The file or folder that names it.
    lead: &'a str,
    is_folder: bool,
    paths: Vec<&'a str>,
}

/// `paths` have slashes between folders. No recording gets a name that is `taken`.
pub fn sort_into_sets(paths: &[String], taken: &[String]) -> FileSets {
    let mut rest: Vec<&str> = paths.iter().map(String::as_str).filter(|path| !is_litter(path)).collect();
    rest.sort_unstable();
    rest.dedup();
    drop_spare_streams(&mut rest);
    let mut groups = folders(&mut rest);
    groups.extend(files(&mut rest));
    groups.extend(tables(&mut rest, &groups));
    if groups.is_empty() && !rest.is_empty() {
        groups.push(Group { lead: rest[0], is_folder: false, paths: std::mem::take(&mut rest) });
    }
    groups.sort_by_key(|group| group.lead);
    for path in rest {
        owners(path, &groups).into_iter().for_each(|owner| groups[owner].paths.push(path));
    }
    let used: HashSet<&str> = groups.iter().flat_map(|group| group.paths.iter().copied()).collect();
    let left_out = paths.iter().filter(|path| !used.contains(path.as_str())).cloned().collect();
    let leads: Vec<_> = groups.iter().map(|group| (Path::new(group.lead), group.is_folder)).collect();
    let set = |(group, name): (&Group, String)| FileSet {
        name,
        paths: group.paths.iter().map(|&path| path.into()).collect(),
    };
    FileSets { recordings: groups.iter().zip(unused_names(&leads, taken)).map(set).collect(), left_out }
}

fn is_litter(path: &str) -> bool {
    let name = &path[parts(path).0.len()..];
    path.contains("__MACOSX/")
        || (name.starts_with('.') && name != ".zgroup")
        || ["Thumbs.db", "desktop.ini"].contains(&name)
}

/// An AP band gives way to its LF band, and other devices to probes, as they do when they are sent.
fn drop_spare_streams(paths: &mut Vec<&str>) {
    let stream = |path: &&str| {
        parts(path).1.rsplit_once('.').map(|(run, band)| (format!("{}{run}", parts(path).0), band.to_owned()))
    };
    let streams: HashSet<_> =
        paths.iter().filter(|path| has_ending(path, &["bin", "cbin"])).filter_map(stream).collect();
    let has_probe = streams.iter().any(|(_, band)| band == "ap" || band == "lf");
    paths.retain(|path| match stream(path).filter(|_| has_ending(path, &["bin", "cbin", "meta", "ch"])) {
        Some((run, band)) if band == "ap" => !streams.contains(&(run, "lf".into())),
        Some((_, band)) => !(has_probe && (band == "nidq" || band == "obx")),
        None => true,
    });
}

/// Takes out the folders that are a recording each.
fn folders<'a>(paths: &mut Vec<&'a str>) -> Vec<Group<'a>> {
    let marks = paths.iter().filter(|path| has_ending(path, &OF_FOLDERS));
    let folders: BTreeMap<&str, &str> = marks.rev().map(|&path| (parts(path).0, path)).collect();
    let group = |(folder, mark): (&'a str, &'a str)| {
        let is_one_file = has_ending(mark, &["rhd", "rhs"]) && parts(mark).1 != "info";
        // Files that were picked loose have no folder, and the folders beside them are not theirs.
        let is_in = |path: &&str| {
            if folder.is_empty() && !has_ending(mark, &["oebin"]) {
                !path.contains('/')
            } else {
                path.starts_with(folder)
            }
        };
        let (inside, outside) = paths.iter().partition(|path| is_in(path));
        *paths = outside;
        let is_folder = !folder.is_empty() && !is_one_file;
        Group { lead: if is_folder { folder } else { mark }, is_folder, paths: inside }
    };
    folders.into_iter().map(group).filter(|group| !group.paths.is_empty()).collect()
}

/// Takes out the files of samples, each with those of its name that go with it.
fn files<'a>(paths: &mut Vec<&'a str>) -> Vec<Group<'a>> {
    let mut by_stem = BTreeMap::<_, Vec<&str>>::new();
    paths.iter().for_each(|path| by_stem.entry((parts(path).0, parts(path).1)).or_default().push(path));
    let mut groups = Vec::new();
    for alike in by_stem.values() {
        let with =
            |endings: &[&str]| alike.iter().copied().filter(|path| has_ending(path, endings)).collect::<Vec<_>>();
        for (samples, others) in PARTNERS {
            let lead = samples.iter().find_map(|ending| with(&[ending]).pop());
            groups.extend(lead.map(|lead| Group {
                lead,
                is_folder: false,
                paths: [vec![lead], with(others)].concat(),
            }));
        }
        let whole = with(&WHOLE).into_iter().filter(|path| Role::of(path) == Role::Samples);
        groups.extend(whole.map(|lead| Group { lead, is_folder: false, paths: vec![lead] }));
    }
    let used: HashSet<&str> = groups.iter().flat_map(|group| group.paths.iter().copied()).collect();
    paths.retain(|path| !used.contains(path));
    groups
}

/// Takes out the tables that have no other samples in or under their folder, and so hold samples themselves.
fn tables<'a>(paths: &mut Vec<&'a str>, groups: &[Group]) -> Vec<Group<'a>> {
    let stands_alone = |path: &mut &str| Role::of(path) == Role::Table && owners(path, groups).is_empty();
    paths.extract_if(.., stands_alone).map(|lead| Group { lead, is_folder: false, paths: vec![lead] }).collect()
}

/// The recordings in or under the folder of a file; or if it is named after some of those, the closest of them.
fn owners(path: &str, groups: &[Group]) -> Vec<usize> {
    let (folder, stem, _) = parts(path);
    let (own, under) = (words(stem), (0..groups.len()).filter(|&group| groups[group].lead.starts_with(folder)));
    let likeness = |&group: &usize| {
        let theirs = words(&groups[group].lead[folder.len()..]);
        own.iter().filter(|word| theirs.contains(word)).count()
    };
    let scored: Vec<(usize, usize)> = under.map(|group| (group, likeness(&group))).collect();
    let most = scored.iter().map(|(_, likeness)| *likeness).max();
    let is_wanted = Role::of(path) != Role::Samples || has_ending(path, &["xml", "nev"]);
    scored.into_iter().filter(|(_, likeness)| is_wanted && Some(*likeness) == most).map(|(group, _)| group).collect()
}

/// The names of a file or folder, the shortest first: without its ending, then with each folder above it, and at last
/// with its ending.
fn choices(&(path, is_folder): &(&Path, bool)) -> Vec<String> {
    let stem = if is_folder { path.file_name() } else { path.file_stem() };
    let stem = stem.unwrap_or("recording".as_ref()).to_string_lossy().trim_start_matches('.').to_owned();
    let mut choices = vec![if stem.is_empty() { "recording".into() } else { stem }];
    for folder in path.components().rev().skip(1).filter(|part| matches!(part, Component::Normal(_))) {
        choices.push(format!("{}_{}", folder.as_os_str().to_string_lossy(), choices[choices.len() - 1]));
    }
    choices.push(format!("{}_{}", choices[0], path.extension().unwrap_or_default().to_string_lossy()));
    choices
}

/// For each path, and whether it is a folder, its shortest name that no other has in either case. Paths that differ only
/// in case keep one name.
pub fn names(paths: &[(&Path, bool)]) -> Vec<String> {
    let (choices, mut taken): (Vec<_>, _) = (paths.iter().map(choices).collect(), vec![0; paths.len()]);
    loop {
        let mut claims: HashMap<String, Vec<usize>> = HashMap::new();
        (0..paths.len())
            .for_each(|path| claims.entry(choices[path][taken[path]].to_lowercase()).or_default().push(path));
        let clashing = claims.into_values().filter(|claimants| claimants.len() > 1).flatten();
        let can_yield: Vec<usize> = clashing.filter(|&path| taken[path] + 1 < choices[path].len()).collect();
        if can_yield.is_empty() {
            return choices.into_iter().zip(taken).map(|(mut choices, taken)| choices.swap_remove(taken)).collect();
        }
        can_yield.into_iter().for_each(|path| taken[path] += 1);
    }
}

/// A name that is taken takes in more folders, and at last a number.
fn unused_names(paths: &[(&Path, bool)], taken: &[String]) -> Vec<String> {
    let mut taken: HashSet<String> = taken.iter().map(|name| name.to_lowercase()).collect();
    let unused = |(path, name): (&(&Path, bool), String)| {
        let mut longer = choices(path);
        longer.pop();
        longer.retain(|choice| choice.len() > name.len());
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        [name.clone()].into_iter().chain(longer).chain(numbered).find(|choice| taken.insert(choice.to_lowercase()))
    };
    paths.iter().zip(names(paths)).filter_map(unused).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each set as its name and its paths, and last what was left out.
    fn sorted(paths: &str, taken: &[&str]) -> Vec<String> {
        let owned = |words: &mut dyn Iterator<Item = &str>| words.map(String::from).collect::<Vec<_>>();
        let sets = sort_into_sets(&owned(&mut paths.split_whitespace()), &owned(&mut taken.iter().copied()));
        let lines = sets.recordings.iter().map(|set| format!("{}: {}", set.name, set.paths.join(" ")));
        lines.chain([sets.left_out.join(" ")]).collect()
    }

    #[test]
    fn an_lf_band_takes_its_header_and_events_and_leaves_the_other_streams() {
        assert_eq!(
            sorted("r.imec0.ap.bin r.imec0.ap.meta r.imec0.lf.bin r.imec0.lf.meta r.nidq.bin tones.csv .DS_Store", &[]),
            [
                "r.imec0.lf: r.imec0.lf.bin r.imec0.lf.meta tones.csv",
                "r.imec0.ap.bin r.imec0.ap.meta r.nidq.bin .DS_Store"
            ]
        );
    }

    #[test]
    fn each_session_gets_its_own_events_and_all_get_the_probe() {
        assert_eq!(
            sorted("s/d1/lfp.npy s/d1/events.csv s/d2/lfp.npy s/d2/events.csv s/chanMap.mat", &[]),
            [
                "d1_lfp: s/d1/lfp.npy s/chanMap.mat s/d1/events.csv",
                "d2_lfp: s/d2/lfp.npy s/chanMap.mat s/d2/events.csv",
                ""
            ]
        );
        assert_eq!(
            sorted("day1.npy day10.npy day1_events.csv day10_events.csv", &[]),
            ["day1: day1.npy day1_events.csv", "day10: day10.npy day10_events.csv", ""]
        );
    }

    #[test]
    fn a_rigs_folder_is_one_recording_and_tables_alone_are_one_each() {
        assert_eq!(
            sorted("n/settings.xml n/e/r1/structure.oebin n/e/r1/c/t.npy x/CSC1.ncs x/CSC2.ncs x/Events.nev", &[]),
            ["r1: n/e/r1/c/t.npy n/e/r1/structure.oebin n/settings.xml", "x: x/CSC1.ncs x/CSC2.ncs x/Events.nev", ""]
        );
        assert_eq!(sorted("a.csv b.csv stimuli.csv", &[]), ["a: a.csv stimuli.csv", "b: b.csv stimuli.csv", ""]);
        assert_eq!(sorted("samples.raw", &[]), ["samples: samples.raw", ""]);
    }

    #[test]
    fn no_two_recordings_share_a_name() {
        let named = |paths: &[&str]| names(&paths.iter().map(|path| (Path::new(path), false)).collect::<Vec<_>>());
        assert_eq!(named(&["/d/a.imec0.npy", "/d/r1/lfp.mat", "/d/r2/LFP.mat"]), ["a.imec0", "r1_lfp", "r2_LFP"]);
        assert_eq!(named(&["/d/a.npy", "/d/a.mat", "/d/...npy"]), ["a_npy", "a_mat", "recording"]);
        assert_eq!(sorted("d3/lfp.npy", &["LFP"])[0], "d3_lfp: d3/lfp.npy");
        assert_eq!(sorted("lfp.npy", &["lfp", "lfp_2"])[0], "lfp_3: lfp.npy");
    }
}
