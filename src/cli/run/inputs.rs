//! Which files make each recording, and what its folder of results is called.

use std::collections::{HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

use crate::domain::{Error, Result};

/// The endings of files of samples, each with those of the files that go with it.
const SETS: [(&[&str], &[&str]); 5] = [
    (&["bin"], &["meta"]),
    (&["cbin"], &["meta", "ch"]),
    (&["set"], &["fdt"]),
    (&["lfp", "eeg", "dat"], &["xml"]),
    (&["ns1", "ns2", "ns3", "ns4", "ns5", "ns6"], &["nev"]),
];
/// Past this, links must be leading in a circle.
const DEEPEST: usize = 16;

pub struct Input {
    /// As the user gave it.
    pub path: PathBuf,
    /// The name of its folder of results.
    pub name: String,
}

/// A file, with the name under which it is sent.
pub struct Member {
    pub name: String,
    pub path: PathBuf,
    pub bytes: u64,
}

impl Input {
    /// One for each recording. A file that is given twice, or beside another of its set, counts once.
    pub fn all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let mut seen = HashSet::new();
        let paths = paths.iter().map(|path| set_of(path).remove(0));
        let paths: Vec<(PathBuf, PathBuf)> = paths.map(|path| (whole(&path), path)).collect();
        let paths: Vec<_> = paths.into_iter().filter(|(whole, _)| seen.insert(whole.clone())).collect();
        let names = names(&paths.iter().map(|(whole, _)| whole.as_path()).collect::<Vec<_>>())?;
        Ok(paths.into_iter().zip(names).map(|((_, path), name)| Self { path, name }).collect())
    }

    /// Its own files, then those of `with`. Samples that are to be read as raw ones go without Neuroscope's header.
    pub fn members(&self, with: &[PathBuf], is_raw: bool) -> Result<Vec<Member>> {
        let mut own = set_of(&self.path);
        own.retain(|path| *path == self.path || !(is_raw && path.extension() == Some("xml".as_ref())));
        let mut members = Vec::new();
        for path in own.iter().chain(with) {
            gather(path, last_part(&whole(path)), 0, &mut members)?;
        }
        Ok(members)
    }
}

/// The file that names the recording of `path`, and then those that go with it.
fn set_of(path: &Path) -> Vec<PathBuf> {
    let has_one = |endings: &[&str]| endings.iter().any(|ending| path.extension() == Some(ending.as_ref()));
    let present = |endings: &[&str]| {
        endings.iter().map(|ending| path.with_extension(ending)).filter(|path| path.is_file()).collect::<Vec<_>>()
    };
    let found = SETS.iter().find_map(|(samples, others)| {
        let first =
            if has_one(samples) { path.into() } else { present(samples).into_iter().find(|_| has_one(others))? };
        Some([vec![first], present(others)].concat())
    });
    found.unwrap_or_else(|| vec![path.into()])
}

/// From the root. A link keeps its own name.
fn whole(path: &Path) -> PathBuf {
    let resolved = path.file_name().is_none().then(|| path.canonicalize().ok()).flatten();
    resolved.or_else(|| std::path::absolute(path).ok()).unwrap_or_else(|| path.into())
}

fn last_part(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn gather(path: &Path, name: String, depth: usize, members: &mut Vec<Member>) -> Result<()> {
    let unreadable = |cause: std::io::Error| Error::invalid(format!("cannot read {}: {cause}", path.display()));
    let found = path.metadata().map_err(unreadable)?;
    if found.is_file() {
        std::fs::File::open(path).map_err(unreadable)?;
        members.push(Member { name, path: path.into(), bytes: found.len() });
        return Ok(());
    }
    if !found.is_dir() || depth == DEEPEST {
        return Err(Error::invalid(format!("{} is neither a file nor a folder of files", path.display())));
    }
    let inside = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut inside: Vec<PathBuf> = inside.map_err(unreadable)?;
    // Zarr is told by a hidden file.
    inside.retain(|path| !last_part(path).starts_with('.') || last_part(path) == ".zgroup");
    inside.sort();
    inside.iter().try_for_each(|path| gather(path, format!("{name}/{}", last_part(path)), depth + 1, members))
}

/// Each path's name without its ending. Names that would clash take in the folders above them, and at last the ending.
fn names(paths: &[&Path]) -> Result<Vec<String>> {
    let choices = |path: &&Path| {
        let stem = if path.is_dir() { path.file_name() } else { path.file_stem() };
        let stem = stem.unwrap_or("recording".as_ref()).to_string_lossy().trim_start_matches('.').to_owned();
        let mut choices = vec![if stem.is_empty() { "recording".into() } else { stem }];
        for folder in path.components().rev().skip(1).filter(|part| matches!(part, Component::Normal(_))) {
            choices.push(format!("{}_{}", folder.as_os_str().to_string_lossy(), choices[choices.len() - 1]));
        }
        choices.push(format!("{}_{}", choices[0], path.extension().unwrap_or_default().to_string_lossy()));
        choices
    };
    let choices: Vec<Vec<String>> = paths.iter().map(choices).collect();
    let mut taken = vec![0; paths.len()];
    loop {
        let mut claims: HashMap<String, Vec<usize>> = HashMap::new();
        // Some file systems do not tell case apart.
        (0..paths.len())
            .for_each(|path| claims.entry(choices[path][taken[path]].to_lowercase()).or_default().push(path));
        claims.retain(|_, claimants| claimants.len() > 1);
        if claims.is_empty() {
            return Ok(choices.into_iter().zip(taken).map(|(mut choices, taken)| choices.swap_remove(taken)).collect());
        }
        for claimants in claims.values() {
            let can_yield: Vec<_> = claimants.iter().filter(|&&path| taken[path] + 1 < choices[path].len()).collect();
            if can_yield.is_empty() {
                let [one, other] = [0, 1].map(|nth| paths[claimants[nth]].display());
                return Err(Error::invalid(format!("{one} and {other} would share a folder of results; rename one")));
            }
            can_yield.into_iter().for_each(|&path| taken[path] += 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_brings_those_that_go_with_it_and_counts_once() {
        let folder = tempfile::tempdir().unwrap();
        let paths =
            ["a.ch", "a.cbin", "a.meta", "b.lfp", "b.xml", "c.nev", "c.ns2"].map(|name| folder.path().join(name));
        paths.iter().for_each(|path| std::fs::write(path, "").unwrap());
        let sent = |is_raw: bool| {
            let names = |input: &Input| {
                input.members(&[], is_raw).unwrap().into_iter().map(|member| member.name + " ").collect()
            };
            Input::all(&paths).unwrap().iter().map(names).collect::<Vec<String>>()
        };
        assert_eq!(sent(false), ["a.cbin a.meta a.ch ", "b.lfp b.xml ", "c.ns2 c.nev "]);
        assert_eq!(sent(true)[1], "b.lfp ");
    }

    #[test]
    fn no_two_recordings_share_a_folder() {
        let named = |paths: &[&str]| names(&paths.iter().map(Path::new).collect::<Vec<_>>());
        assert_eq!(
            named(&["/d/a.imec0.npy", "/d/r1/lfp.mat", "/d/r2/LFP.mat"]).unwrap(),
            ["a.imec0", "r1_lfp", "r2_LFP"]
        );
        assert_eq!(named(&["/d/a.npy", "/d/a.mat", "/d/...npy"]).unwrap(), ["a_npy", "a_mat", "recording"]);
        assert!(named(&["/d/a.npy", "/d/A.npy"]).is_err());
    }
}
