//! The flags of `gpcsd run`, and the request that they make.

use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use serde_json::{Map, Value, json};
use utoipa::IntoParams;

use crate::domain::{Error, Result, parse_window, require_positive};
use crate::formats::UploadOptions;
use crate::jobs::parse_request;
use crate::jobs::prediction::PredictionRequest;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 every file is done; 1 a file was refused or its job failed; 2 the arguments are \
                        wrong; 3 the server or the disk is at fault; 130 interrupted."
)]
pub struct RunArgs {
    /// Each is one recording: a file, or a folder such as Open Ephys writes
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Each recording gets a folder in this one
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace earlier results there
    #[arg(long)]
    pub overwrite: bool,
    /// How the arrays are written
    #[arg(long, default_value = "npy")]
    pub format: Format,
    /// How the figure is written
    #[arg(long, default_value = "png", value_parser = ["png", "svg", "pdf", "none"])]
    pub figure: String,
    /// Do the work on this server, which keeps the recordings and results too
    #[arg(long, value_name = "URL")]
    pub server: Option<reqwest::Url>,
    /// For that server
    #[arg(long, env = "GPCSD_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// `gpcsd`, `traditional`, `icsd` or `kcsd`
    #[arg(long, help_heading = "Analysis")]
    method: Option<String>,
    /// JSON, or a file of it such as the model.json of an earlier run
    #[arg(long, value_name = "JSON|FILE", help_heading = "Analysis")]
    model: Option<String>,
    /// The arrays to write, such as `csd,csd.slow,lfp`
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Analysis")]
    outputs: Option<Vec<String>>,
    /// Subtract from each trial its mean over this window, such as `-100,0`
    #[arg(long, value_name = "FROM,TO", allow_hyphen_values = true, help_heading = "Analysis")]
    baseline_ms: Option<String>,
    /// How far the sources reach from the probe, which sets the size of the CSD [default: 250]
    #[arg(long, value_name = "UM", help_heading = "Analysis")]
    radius_um: Option<f64>,
    /// The two conditions to test against each other, as A less B [default: both, if there are two]
    #[arg(long, num_args = 2, value_names = ["A", "B"], help_heading = "Analysis")]
    pub contrast: Option<Vec<String>>,
    /// Leave out the channels that are found faulty
    #[arg(long, help_heading = "Analysis")]
    exclude_flagged: bool,
    /// Any other fields of a prediction, such as `select` and `settings`
    #[arg(long, value_name = "JSON|FILE", help_heading = "Analysis")]
    request: Option<String>,
    /// A probe file that gives the channels' positions
    #[arg(long, value_name = "FILE", help_heading = READING)]
    pub probe: Option<PathBuf>,
    /// Which way the probe's last coordinate grows: `down` into the tissue, or `up` from the tip
    #[arg(long, value_parser = ["down", "up"], value_name = "WAY", help_heading = READING)]
    pub depth_axis: Option<String>,
    /// A file to send with every recording; can be repeated
    #[arg(long, value_name = "FILE", help_heading = READING)]
    pub with: Vec<PathBuf>,
    #[command(flatten)]
    pub upload: UploadFlags,
}

const READING: &str = "Reading the files";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Npy,
    Mat,
    Csv,
    Json,
    /// All in one file
    Nwb,
}

impl Format {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

impl RunArgs {
    /// The prediction to make of every recording.
    pub fn request(&self) -> Result<Value> {
        let request = self.request.as_deref().map_or(Ok(Map::new()), |given| object("--request", given))?;
        if let Some(name) = ["recording_id", "fit_id"].into_iter().find(|name| request.contains_key(*name)) {
            return Err(Error::invalid(format!("--request has {name}, but every FILE gets its own; leave it out")));
        }
        let model = self.model.as_deref().map(|given| object("--model", given)).transpose()?;
        let baseline_ms = self.baseline_ms.as_deref().map(|text| parse_window("--baseline-ms", text)).transpose()?;
        let radius_um = self.radius_um.map(|radius_um| require_positive("--radius-um", radius_um)).transpose()?;
        let method = self.method.as_deref().or(request.get("method").and_then(Value::as_str));
        let radius =
            if method.is_none_or(|method| method == "gpcsd") { "model.radius_um" } else { "settings.radius_um" };
        let mut request = Value::Object(request);
        for (flag, field, value) in [
            ("method", "method", json!(self.method)),
            ("model", "model", json!(model)),
            ("outputs", "outputs", json!(self.outputs)),
            ("baseline-ms", "select.baseline_ms", json!(baseline_ms)),
            ("radius-um", radius, json!(radius_um)),
        ] {
            if !value.is_null() && !std::mem::replace(entry(&mut request, field)?, value).is_null() {
                return Err(Error::invalid(format!(
                    "--{flag} and --request or --model both give {field}; give it once"
                )));
            }
        }
        if self.exclude_flagged {
            *entry(&mut request, "select.exclude_flagged")? = true.into();
        }
        parse_request::<PredictionRequest>(&request)?;
        if self.upload.get("events").is_some() && self.upload.get("trial_ms").is_none() {
            return Err(Error::invalid("--events needs --trial-ms, such as -100,300; give that too"));
        }
        Ok(request)
    }
}

/// The field at a path with dots, which is made if it is not there.
fn entry<'a>(request: &'a mut Value, path: &str) -> Result<&'a mut Value> {
    path.split('.').try_fold(request, |holder, name| match holder {
        Value::Object(_) | Value::Null => Ok(&mut holder[name]),
        other => Err(Error::invalid(format!("--request has {other} where an object with {name} belongs; mend it"))),
    })
}

fn object(flag: &str, given: &str) -> Result<Map<String, Value>> {
    let text = if given.trim_start().starts_with('{') { Ok(given.to_owned()) } else { std::fs::read_to_string(given) };
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::invalid(format!("{flag} is {given:?}: {cause}; give a JSON object, or a file that holds one"))
    };
    let text = text.map_err(|cause| refuse(&cause))?;
    serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|cause| refuse(&cause))
}

/// The query of an upload. There is a flag for each parameter of the route, so the two cannot drift apart.
pub struct UploadFlags(pub Vec<(String, String)>);

impl UploadFlags {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }
}

/// The name, flag and description of each parameter.
static PARAMETERS: std::sync::LazyLock<Vec<[String; 3]>> = std::sync::LazyLock::new(|| {
    let parameters = UploadOptions::into_params(|| None).into_iter();
    parameters.map(|p| [p.name.clone(), p.name.replace('_', "-"), p.description.unwrap_or_default()]).collect()
});

impl Args for UploadFlags {
    fn augment_args(command: Command) -> Command {
        command.args(PARAMETERS.iter().map(|[name, flag, help]| {
            let readable = move |text: &str| {
                let query = form_urlencoded::Serializer::new(String::new()).append_pair(name, text).finish();
                serde_urlencoded::from_str::<UploadOptions>(&query).map(|_| text.to_owned())
            };
            let arg = Arg::new(name.as_str()).long(flag.as_str()).value_name("VALUE").value_parser(readable);
            arg.allow_hyphen_values(true).help(help.trim_end_matches('.').to_owned()).help_heading(READING)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for UploadFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |[name, ..]: &[String; 3]| Some((name.clone(), matches.get_one::<String>(name)?.clone()));
        Ok(Self(PARAMETERS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
