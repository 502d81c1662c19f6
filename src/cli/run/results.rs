//! One recording's folder of results. It is filled aside, so that a failure leaves what was there before.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::args::{Format, RunArgs};
use crate::cli::remote::{Remote, id_of, path_of, unwritable};
use crate::domain::{Error, Result};

/// It lists the other files, and is the last to arrive.
const SUMMARY: &str = "summary.json";

pub struct Results {
    aside: TempDir,
    files: Vec<String>,
}

impl Results {
    /// Fetches the arrays, the model, the figures and the methods. `contrast` is null if there is none.
    pub async fn fetch(
        remote: &Remote,
        args: &RunArgs,
        recording: &Value,
        prediction: &Value,
        contrast: &Value,
    ) -> Result<Self> {
        let aside = tempfile::Builder::new().prefix(".gpcsd-").tempdir_in(&args.out).map_err(unwritable(&args.out))?;
        let mut results = Self { aside, files: Vec::new() };
        let (job, tested) = (path_of("jobs", prediction), contrast.is_object().then(|| path_of("jobs", contrast)));
        // An NWB file has no place for a contrast.
        let format = if args.format == Format::Nwb { Format::Npy } else { args.format }.name();
        let mut downloads = Vec::new();
        if args.format == Format::Nwb {
            downloads.push((format!("{job}/nwb"), "csd.nwb".to_owned()));
        } else {
            let names = prediction["arrays"].as_object().into_iter().flat_map(|arrays| arrays.keys());
            downloads
                .extend(names.map(|name| (format!("{job}/arrays/{name}?format={format}"), format!("{name}.{format}"))));
        }
        for (tested, name) in tested.iter().flat_map(|tested| ["difference", "t", "labels"].map(|name| (tested, name)))
        {
            downloads.push((format!("{tested}/arrays/{name}?format={format}"), format!("contrast_{name}.{format}")));
        }
        downloads.push((format!("{}/methods?format=text", tested.as_ref().unwrap_or(&job)), "methods.txt".into()));
        for (path, name) in downloads {
            remote.download(&path, &results.add(&name)?).await?;
        }

        let beside = tested.as_ref().map_or(String::new(), |_| format!("&contrast={}", id_of(contrast)));
        let figures =
            [(&job, "figure", &*beside)].into_iter().chain(tested.iter().map(|tested| (tested, "contrast", "")));
        for (job, name, more) in figures.filter(|_| args.figure != "none") {
            let to = results.add(&format!("{name}.{}", args.figure))?;
            let drawn = remote.download(&format!("{job}/figure?format={}{more}", args.figure), &to).await;
            drawn.map_err(|error| error.within("the figure, which `--figure none` leaves out"))?;
        }
        if !prediction["result"]["conditions"].is_null() {
            write(&results.add("conditions.json")?, &prediction["result"]["conditions"])?;
        }
        let mut fit = Value::Null;
        if let Some(id) = prediction["result"]["fit_id"].as_str() {
            fit = remote.get(&format!("jobs/{id}")).await?;
            write(&results.add("model.json")?, &fit["result"]["model"])?;
        }
        let summary = json!({"files": results.files, "recording": recording, "fit": fit, "prediction": prediction, "contrast": contrast});
        write(&results.add(SUMMARY)?, &summary)?;
        Ok(results)
    }

    fn add(&mut self, name: &str) -> Result<PathBuf> {
        if !is_plain(name) {
            return Err(Error::internal(format!("the server has an array that cannot be saved as {name:?}")));
        }
        self.files.push(name.into());
        Ok(self.aside.path().join(name))
    }

    /// Takes the place of an earlier run's files, and leaves any others in the folder.
    pub fn move_into(self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(unwritable(folder))?;
        let earlier = std::fs::read(folder.join(SUMMARY)).ok().and_then(|text| serde_json::from_slice(&text).ok());
        let earlier: Value = earlier.unwrap_or_default();
        let listed = earlier["files"].as_array().into_iter().flatten().filter_map(Value::as_str);
        for name in std::iter::once(SUMMARY).chain(listed).filter(|name| is_plain(name)) {
            std::fs::remove_file(folder.join(name)).ok();
        }
        let settle = |name: &String| std::fs::rename(self.aside.path().join(name), folder.join(name));
        self.files.iter().try_for_each(settle).map_err(unwritable(folder))
    }
}

/// Whether a name stays inside its folder.
fn is_plain(name: &str) -> bool {
    Path::new(name).file_name() == Some(name.as_ref())
}

fn write(path: &Path, document: &Value) -> Result<()> {
    std::fs::write(path, format!("{document:#}\n")).map_err(unwritable(path))
}
