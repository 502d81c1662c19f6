//! Holds the source to the tables of modules and layers in ARCHITECTURE.md.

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
