//! Files that a request may name: those under the import root, and no others.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::{Code, Error, Result};
use crate::formats::InputFile;

/// The most files and folders that one import looks at.
const MAX_ENTRIES: usize = 10_000;

/// The root with its own links resolved.
pub fn check(root: &Path) -> Result<PathBuf> {
    let resolved = root.canonicalize().ok().filter(|root| root.is_dir());
    resolved.ok_or_else(|| Error::invalid(format!("--import-root is {}, which is not a folder", root.display())))
}

/// A place under the root that a request names.
struct Place<'a> {
    root: &'a Path,
    /// As it was given.
    path: &'a str,
    name: PathBuf,
    resolved: PathBuf,
}

impl<'a> Place<'a> {
    fn new(root: Option<&'a Path>, path: &'a str) -> Result<Self> {
        let root = root.ok_or_else(|| {
            Error::new(
                Code::Forbidden,
                "this server imports no files; start it with --import-root DIR, or upload the file",
            )
        })?;
        let mut name = PathBuf::new();
        for part in Path::new(path).components() {
            match part {
                Component::Normal(part) => name.push(part),
                Component::CurDir => {}
                _ => {
                    let detail = format!("path is {path:?}; give a path relative to the import root, without \"..\"");
                    return Err(Error::new(Code::Forbidden, detail));
                }
            }
        }
        let resolved = inside(root, &name).ok_or_else(|| absent(path))?;
        Ok(Self { root, path, name, resolved })
    }

    /// What a folder at or under this place holds, each resolved and with its name. `seen` counts entries.
    fn children(&self, folder: &Path, name: &Path, seen: &mut usize) -> Result<Vec<(PathBuf, PathBuf)>> {
        let path = self.path;
        let unreadable = |error: std::io::Error| match error.kind() {
            ErrorKind::PermissionDenied => Error::new(Code::Forbidden, format!("the server may not read {path:?}")),
            _ => absent(path),
        };
        let mut children = Vec::new();
        for entry in fs::read_dir(folder).map_err(unreadable)? {
            *seen += 1;
            if *seen > MAX_ENTRIES {
                let detail = format!("{path:?} holds over {MAX_ENTRIES} files; name one recording's folder or file");
                return Err(Error::new(Code::TooLarge, detail));
            }
            let name = name.join(entry.map_err(unreadable)?.file_name());
            // A link to a folder above this one would lead round in a circle.
            children
                .extend(inside(self.root, &name).filter(|child| !folder.starts_with(child)).map(|child| (child, name)));
        }
        Ok(children)
    }
}

fn inside(root: &Path, name: &Path) -> Option<PathBuf> {
    root.join(name).canonicalize().ok().filter(|resolved| resolved.starts_with(root))
}

/// One answer for both, so that a link tells nothing of what exists outside.
fn absent(path: &str) -> Error {
    let detail = format!("there is no file or folder {path:?} under the import root; links out of it are not followed");
    Error::new(Code::NotFound, detail)
}

fn with_slashes(name: &Path) -> String {
    name.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// A file or a folder under the import root.
#[derive(Serialize, ToSchema)]
#[schema(as = ImportEntry)]
pub struct Entry {
    /// From the root, as an import takes it.
    path: String,
    /// Null for a folder.
    bytes: Option<u64>,
}

/// What the folder at `path` holds, by name; or if `deep`, every file at or under that place.
pub fn entries(root: Option<&Path>, path: &str, deep: bool) -> Result<Vec<Entry>> {
    let found = if deep {
        files(root, path)?.into_iter().map(|file| (file.path, file.name.into())).collect()
    } else {
        Place::new(root, path).and_then(|place| place.children(&place.resolved, &place.name, &mut 0))?
    };
    let entry = |(resolved, name): (PathBuf, PathBuf)| {
        let found = resolved.metadata().ok().filter(|found| found.is_file() || found.is_dir())?;
        Some(Entry { path: with_slashes(&name), bytes: found.is_file().then_some(found.len()) })
    };
    let mut entries: Vec<Entry> = found.into_iter().filter_map(entry).collect();
    entries.sort_by(|a, b| a.path.cmp(&b.path));
    Ok(entries)
}

/// The file at `path`, or all files in the folder there. Each has its links resolved, to a place under `root`.
pub fn files(root: Option<&Path>, path: &str) -> Result<Vec<InputFile>> {
    let place = Place::new(root, path)?;
    let (mut found, mut seen, mut pending) = (Vec::new(), 0, vec![(place.resolved.clone(), place.name.clone())]);
    while let Some((resolved, name)) = pending.pop() {
        if resolved.is_file() {
            found.push(InputFile { name: with_slashes(&name), path: resolved, open });
        } else if resolved.is_dir() {
            pending.extend(place.children(&resolved, &name, &mut seen)?);
        }
    }
    found.sort_by(|a, b| a.name.cmp(&b.name));
    if found.is_empty() { Err(absent(path)) } else { Ok(found) }
}

/// Opens a file that was found at a path with no links in it. Whoever can write under the root may since have put one
/// there, or a pipe, on which a read would wait for ever.
fn open(resolved: &Path) -> Result<File> {
    let name = resolved.file_name().unwrap_or_default();
    let changed = |cause: &dyn std::fmt::Display| {
        Error::new(
            Code::Conflict,
            format!("cannot open {name:?} ({cause}); import it again once it is not being changed"),
        )
    };
    let file = open_without_links(resolved).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => Error::new(Code::Forbidden, format!("the server may not read {name:?}")),
        _ => changed(&error),
    })?;
    if file.metadata()?.is_file() { Ok(file) } else { Err(changed(&"it is no longer a file")) }
}

/// Each part of the path is opened within the folder before it, so none can be exchanged once it has been passed.
#[cfg(unix)]
fn open_without_links(path: &Path) -> std::io::Result<File> {
    use rustix::fs::{CWD, Mode, OFlags, openat};
    // Linux can pass through a folder that it may not list.
    #[cfg(target_os = "linux")]
    const PASSING: OFlags = OFlags::PATH;
    #[cfg(not(target_os = "linux"))]
    const PASSING: OFlags = OFlags::RDONLY;
    let no_link = OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut folder = openat(CWD, "/", no_link | PASSING, Mode::empty())?;
    for part in path.parent().into_iter().flatten().skip(1) {
        folder = openat(&folder, part, no_link | PASSING | OFlags::DIRECTORY, Mode::empty())?;
    }
    Ok(openat(&folder, path.file_name().unwrap_or_default(), no_link | OFlags::NONBLOCK, Mode::empty())?.into())
}

#[cfg(not(unix))]
fn open_without_links(path: &Path) -> std::io::Result<File> {
    File::open(path)
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn nothing_outside_the_root_is_reached_by_dots_links_or_a_shared_prefix() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        ["root/day", "root-private"].iter().for_each(|name| fs::create_dir_all(at(name)).unwrap());
        ["root/day/a.bin", "root-private/b.bin"].iter().for_each(|name| fs::write(at(name), "x").unwrap());
        symlink(at("root-private/b.bin"), at("root/day/file-out")).unwrap();
        symlink(at("root-private"), at("root/folder-out")).unwrap();
        symlink(at("root"), at("root/day/circle")).unwrap();
        symlink(at("root/day/a.bin"), at("root/latest")).unwrap();
        let root = check(&at("root")).unwrap();
        let names =
            |path: &str| files(Some(&root), path).map(|files| files.into_iter().map(|file| file.name).collect());

        assert_eq!(names("./day/"), Ok(vec!["day/a.bin".to_owned()]));
        assert_eq!(names(""), Ok(vec!["day/a.bin".to_owned(), "latest".to_owned()]));
        for path in ["day/file-out", "folder-out", "folder-out/b.bin", "folder-out/none", "none", "a\0b"] {
            assert_eq!(names(path).unwrap_err().code, Code::NotFound, "{path}");
        }
        for path in ["../root-private/b.bin", "day/../../root-private", at("root-private/b.bin").to_str().unwrap()] {
            assert_eq!(names(path).unwrap_err().code, Code::Forbidden, "{path}");
        }
        let listed = |path| {
            entries(Some(&root), path, false)
                .map(|all| all.into_iter().map(|entry| (entry.path, entry.bytes)).collect())
        };
        assert_eq!(listed(""), Ok(vec![("day".to_owned(), None), ("latest".to_owned(), Some(1))]));
        assert_eq!(listed("day"), Ok(vec![("day/a.bin".to_owned(), Some(1))]));
        assert!(listed("folder-out").is_err() && listed("..").is_err());
        assert_eq!(files(None, "day").unwrap_err().code, Code::Forbidden);
    }

    #[test]
    fn a_link_or_a_pipe_that_takes_the_place_of_what_was_found_is_not_opened() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        for place in ["root/day", "private"] {
            fs::create_dir_all(at(place)).and_then(|()| fs::write(at(place).join("a.bin"), place)).unwrap();
        }
        let found = files(Some(&check(&at("root")).unwrap()), "day").unwrap().remove(0);
        let read = || (found.open)(&found.path).map(|file| std::io::read_to_string(file).unwrap());

        for (place, target) in [("root/day/a.bin", "private/a.bin"), ("root/day", "private")] {
            fs::rename(at(place), at("aside")).and_then(|()| symlink(at(target), at(place))).unwrap();
            assert_eq!(read().unwrap_err().code, Code::Conflict, "{place}");
            fs::remove_file(at(place)).and_then(|()| fs::rename(at("aside"), at(place))).unwrap();
            assert_eq!(read().unwrap(), "root/day");
        }
        fs::remove_file(&found.path).unwrap();
        assert!(std::process::Command::new("mkfifo").arg(&found.path).status().unwrap().success());
        assert_eq!(read().unwrap_err().code, Code::Conflict);
    }
}
