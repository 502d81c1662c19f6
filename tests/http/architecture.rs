//! Holds the source to the table of modules in ARCHITECTURE.md.

use std::fs;
use std::path::Path;

/// The text of every file under a folder.
fn source(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

#[test]
fn imports_run_down_the_table_and_the_api_never_meets_the_worker() {
    let rows = include_str!("../../ARCHITECTURE.md").lines().filter_map(|line| line.strip_prefix("| `"));
    let modules: Vec<&str> = rows.map(|row| row.split('`').next().unwrap()).collect();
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
