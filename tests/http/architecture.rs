//! Holds the source to the tables of modules and layers in ARCHITECTURE.md, and its files to imports that run one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The text of every file under a folder.
fn source(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

/// The first cell of each row of ARCHITECTURE.md that names a module or a layer.
fn table_rows() -> impl Iterator<Item = &'static str> {
    let rows = include_str!("../../ARCHITECTURE.md").lines().filter_map(|line| line.strip_prefix("| `"));
    rows.map(|row| row.split('`').next().unwrap())
}

#[test]
fn imports_run_down_the_table_and_the_api_never_meets_the_worker() {
    let modules: Vec<&str> = table_rows().filter(|row| !row.contains('/')).collect();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    assert_eq!(fs::read_dir(&root).unwrap().flatten().filter(|entry| entry.path().is_dir()).count(), modules.len());
    for (place, module) in modules.iter().enumerate() {
        let text = source(&root.join(module));
        let barred = modules[..place].iter().chain((*module == "api").then_some(&"worker"));
        for other in barred.chain((place > 0).then_some(&"{")) {
            assert!(!text.contains(&format!("crate::{other}")), "{module} uses crate::{other}");
        }
    }
}

#[test]
fn the_layers_of_gp_import_only_from_those_below() {
    let layers: Vec<&str> = table_rows().filter_map(|row| row.strip_prefix("gp/")).collect();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/gp");
    let folders = fs::read_dir(&root).unwrap().flatten().filter(|entry| entry.path().is_dir());
    assert_eq!(folders.filter(|folder| folder.file_name() != "tests").count(), layers.len());
    for (place, layer) in layers.iter().enumerate() {
        let text = source(&root.join(layer));
        // A path that climbs out of the layer, or goes through gp's own exports, would hide where it leads.
        let top = fs::read_to_string(root.join(layer).join("mod.rs")).unwrap();
        assert!(!top.contains("\nuse super::") && !text.contains("super::super"), "{layer} climbs out of itself");
        for path in text.split("crate::gp::").skip(1) {
            let allowed = layers[place..].iter().chain([&"tests"]).any(|below| path.starts_with(below));
            assert!(allowed, "{layer} uses crate::gp::{}", path.lines().next().unwrap());
        }
    }
}

/// What one file says of others, as it writes them. It is read by lines, as rustfmt lays them out.
#[derive(Default)]
struct Mentions {
    /// Its `mod` lines.
    children: Vec<String>,
    /// The path behind each name that it imports or re-exports.
    names: BTreeMap<String, String>,
    /// What it imports, and every word or path of its code. A re-export alone is not among them.
    used: Vec<String>,
}

impl Mentions {
    fn of(text: &str) -> Self {
        let mut mentions = Self::default();
        let before_tests = text.split("\nmod tests {").next().unwrap();
        let mut lines = before_tests.lines().map(str::trim).filter(|line| !line.starts_with("//"));
        while let Some(line) = lines.next() {
            let is_public = line.starts_with("pub ") || line.starts_with("pub(");
            let item = if is_public { line.split_once(' ').unwrap().1 } else { line };
            if line == "#[cfg(test)]" {
                lines.next();
            } else if let Some(child) = item.strip_prefix("mod ").and_then(|rest| rest.strip_suffix(';')) {
                mentions.children.push(child.into());
            } else if let Some(start) = item.strip_prefix("use ") {
                let mut tree = start.to_owned();
                while !tree.ends_with(';') {
                    tree += lines.next().unwrap();
                }
                for (name, path) in leaves(&tree) {
                    mentions.used.extend((!is_public).then(|| path.clone()));
                    mentions.names.insert(name, path);
                }
            } else {
                let code = line.replace("..", " ");
                let words = code.split(|c: char| !c.is_alphanumeric() && !"_:.".contains(c));
                // What follows a dot is a field or a method.
                mentions.used.extend(words.map(|word| word.split('.').next().unwrap().to_owned()));
            }
        }
        mentions
    }
}

/// The names that `a::{self, b::{c, d as e}};` binds, each with its path.
fn leaves(tree: &str) -> Vec<(String, String)> {
    let (mut prefixes, mut leaves) = (Vec::new(), Vec::new());
    for piece in tree.split_inclusive(['{', '}', ',', ';']) {
        let (text, mark) = piece.split_at(piece.len() - 1);
        if mark == "{" {
            prefixes.push(text.trim());
        } else if !text.trim().is_empty() {
            let whole = (prefixes.concat() + text.trim()).replace("::self", "");
            let name = whole.rsplit([':', ' ']).next().unwrap();
            leaves.push((name.to_owned(), whole.split(' ').next().unwrap().to_owned()));
        }
        if mark == "}" {
            prefixes.pop();
        }
    }
    leaves
}

/// The files of a crate but for its tests, by the paths of their modules.
struct Files(BTreeMap<String, Mentions>);

impl Files {
    fn read(text_of: impl Fn(&str) -> String) -> Self {
        let (mut files, mut unread) = (BTreeMap::new(), vec!["crate".to_owned()]);
        while let Some(module) = unread.pop() {
            let mentions = Mentions::of(&text_of(&module));
            unread.extend(mentions.children.iter().map(|child| format!("{module}::{child}")));
            files.insert(module, mentions);
        }
        Self(files)
    }

    /// The file that defines what `path` means in `module`. The name of a module alone needs none of its items.
    fn home(&self, module: &str, path: &str) -> Option<String> {
        let (first, rest) = path.split_once("::").unwrap_or((path, ""));
        let child = format!("{module}::{first}");
        let is_child = self.0.contains_key(&child);
        match (first, self.0[module].names.get(first)) {
            ("crate", _) => self.home("crate", rest),
            ("self", _) => self.home(module, rest),
            ("super", _) => self.home(module.rsplit_once("::")?.0, rest),
            _ if is_child && !rest.is_empty() => self.home(&child, rest),
            (_, Some(target)) if is_child || target.split("::").next() != Some(first) => {
                self.home(module, &format!("{target}::{rest}"))
            }
            _ => (!is_child && !first.is_empty()).then(|| module.to_owned()),
        }
    }

    /// Files of which each imports the next, and the last is the first. `clear` holds those that lead to no circle.
    fn circle_from(&self, module: &str, trail: &mut Vec<String>, clear: &mut BTreeSet<String>) -> Option<String> {
        if let Some(start) = trail.iter().position(|earlier| earlier == module) {
            return Some(format!("{} → {module}", trail[start..].join(" → ")));
        }
        if clear.contains(module) {
            return None;
        }
        let imported: BTreeSet<String> =
            self.0[module].used.iter().filter_map(|path| self.home(module, path)).collect();
        trail.push(module.to_owned());
        let circle =
            imported.iter().filter(|next| *next != module).find_map(|next| self.circle_from(next, trail, clear));
        clear.extend(trail.pop());
        circle
    }

    fn circle(&self) -> Option<String> {
        let mut clear = BTreeSet::new();
        self.0.keys().find_map(|module| self.circle_from(module, &mut Vec::new(), &mut clear))
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let files = Files::read(|module| {
        let place = Path::new(env!("CARGO_MANIFEST_DIR")).join(module.replacen("crate", "src", 1).replace("::", "/"));
        let spellings = [place.with_extension("rs"), place.join("mod.rs"), place.join("lib.rs")];
        spellings.iter().find_map(|path| fs::read_to_string(path).ok()).expect(module)
    });
    assert!(files.0.contains_key("crate::store::arrays::bucket"));
    assert_eq!(files.circle(), None, "move what these files share to a file below them");
}

#[test]
fn a_circle_is_found_through_re_exports_and_inline_paths_but_not_through_tests() {
    // The root re-exports from both children, and `a` uses `b`.
    let circle = |in_root: &str, in_b: &str| {
        let text_of = |module: &str| match module {
            "crate" => format!("mod a;\nmod b;\npub use a::A;\npub use b::B as Bee;\npub struct Root;\n{in_root}"),
            "crate::a" => "use super::{\n    Bee,\n};\npub struct A(Bee);".into(),
            _ => format!("pub struct B;\n{in_b}"),
        };
        Files::read(text_of).circle()
    };
    let of_children = Some("crate::a → crate::b → crate::a");
    assert_eq!(circle("", "use crate::A;").as_deref(), of_children);
    assert_eq!(circle("", "use super::a::{self};\nfn make() -> a::A {}").as_deref(), of_children);
    assert_eq!(circle("", "fn make() -> super::a::A {}").as_deref(), of_children);
    assert_eq!(circle("fn make() -> Bee {}", "use super::Root;").as_deref(), Some("crate → crate::b → crate"));
    assert_eq!(circle("", "use super::Root;"), None);
    assert_eq!(circle("", "/// See [`crate::A`].\n#[cfg(test)]\nmod tests {\n    use crate::A;\n}"), None);
}
