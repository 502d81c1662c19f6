//! Which files make each recording, and what its folder of results is called.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use crate::domain::{Error, Result};
use crate::formats::sets::{PARTNERS, names};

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
        let names = names(&paths.iter().map(|(whole, _)| (whole.as_path(), whole.is_dir())).collect::<Vec<_>>());
        let mut claims = HashMap::new();
        for ((_, path), name) in paths.iter().zip(&names) {
            // Some file systems do not tell case apart.
            if let Some(other) = claims.insert(name.to_lowercase(), path) {
                let [one, other] = [other, path].map(|path| path.display());
                return Err(Error::invalid(format!("{one} and {other} would share a folder of results; rename one")));
            }
        }
        Ok(paths.into_iter().zip(names).map(|((_, path), name)| Self { path, name }).collect())
    }

    /// The table that `--events` gives for this recording, unless it names something that is sent anyway. A bare name
    /// is also looked for beside the recording, so that each session can have its own.
    pub fn events_file(&self, events: &str, sent: &[Member]) -> Result<Option<PathBuf>> {
        let is_sent = sent.iter().any(|member| member.name == events || member.name.rsplit('/').next() == Some(events));
        let given = Path::new(events);
        if is_sent || given.extension().is_none() {
            return Ok(None);
        }
        let beside = self.path.with_file_name(given);
        match (given.is_file(), beside.is_file() && given.file_name() == Some(given.as_os_str())) {
            (true, true) if whole(given) != whole(&beside) => Err(Error::invalid(format!(
                "--events {events} could be the file here or {}; write ./{events} for the first, or run from another folder",
                beside.display()
            ))),
            (true, _) => Ok(Some(given.into())),
            (false, is_beside) => Ok(is_beside.then_some(beside)),
        }
    }

    /// Its own files, then those of `with`. Samples that are to be read as raw ones go without Neuroscope's header.
    pub fn members(&self, with: &[PathBuf], is_raw: bool) -> Result<Vec<Member>> {
        let mut own = set_of(&self.path);
        own.retain(|path| *path == self.path || !(is_raw && path.extension() == Some("xml".as_ref())));
        own.iter()
            .chain(with)
            .map(|path| members_of(path))
            .collect::<Result<Vec<_>>>()
            .map(|all| all.into_iter().flatten().collect())
    }
}

/// A file, or all those in a folder.
pub fn members_of(path: &Path) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    gather(path, last_part(&whole(path)), 0, &mut members).map(|()| members)
}

/// The file that names the recording of `path`, and then those that go with it.
fn set_of(path: &Path) -> Vec<PathBuf> {
    let has_one = |endings: &[&str]| endings.iter().any(|ending| path.extension() == Some(ending.as_ref()));
    let present = |endings: &[&str]| {
        endings.iter().map(|ending| path.with_extension(ending)).filter(|path| path.is_file()).collect::<Vec<_>>()
    };
    let found = PARTNERS.iter().find_map(|(samples, others)| {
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
        let all = |paths: [&str; 2]| Input::all(&paths.map(PathBuf::from));
        assert!(all(["/d/a.npy", "/d/A.npy"]).is_err() && all(["/d/a.npy", "/e/A.npy"]).is_ok());
    }
}
