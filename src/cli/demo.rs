//! `gpcsd demo`: a simulated study on two probes, run over the service's own API and shown in the dashboard.

use std::io::IsTerminal;
use std::process::{Command, Stdio};

use clap::Args;
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::process::runtime;
use super::remote::{Remote, id_of, items, succeeded};
use super::say;
use super::server::Server;
use super::settings::ServeArgs;
use crate::domain::{Code, Error, Result};

const NAME: &str = "Simulated study";
const PROBES: [&str; 2] = ["lateral", "medial"];

#[derive(Args)]
pub struct DemoArgs {
    /// Print the dashboard's address without opening it
    #[arg(long)]
    no_browser: bool,
    #[command(flatten)]
    serve: ServeArgs,
}

pub fn run(args: &DemoArgs) -> Result<()> {
    if args.serve.worker.workers == Some(0) {
        return Err(Error::invalid("--workers is 0, so the demo's jobs would never run; leave it out"));
    }
    let server = Server::start(&args.serve, None)?;
    let url = server.url();
    say(format!("listening on {url}"));
    let recording_id = runtime()?.block_on(Study(Remote::new(&url, None, true)?).find_or_make())?;
    let address = format!("{url}/#/recordings/{recording_id}/prediction");
    if !args.no_browser && std::io::stdout().is_terminal() {
        open_browser(address.clone());
    }
    server.running.announce_and_wait(&format!("The study is at {address}\nServing until Ctrl-C."));
    Ok(())
}

/// Where there is no browser, the printed address serves.
fn open_browser(address: String) {
    let has_screen = ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|name| std::env::var_os(name).is_some());
    let opener: &[&str] = match std::env::consts::OS {
        "macos" => &["open"],
        "windows" => &["cmd", "/c", "start"],
        _ if has_screen => &["xdg-open"],
        _ => return,
    };
    std::thread::spawn(move || {
        Command::new(opener[0]).args(&opener[1..]).arg(address).stdout(Stdio::null()).stderr(Stdio::null()).status()
    });
}

struct Study(Remote);

impl Study {
    /// Gives the id of the first probe's cleaned recording.
    async fn find_or_make(&self) -> Result<String> {
        match self.find().await {
            Ok(Some(id)) => Ok(id),
            Ok(None) => self.make().await,
            Err(Error { code: code @ Code::Unauthorized, .. }) => {
                Err(Error::new(code, "this data folder has tokens; give the demo another with --data-dir"))
            }
            Err(error) => Err(error),
        }
    }

    async fn job(&self, route: &str, request: Value) -> Result<Value> {
        let job = self.0.run_job(route, &request, &ProgressBar::hidden()).await;
        job.and_then(succeeded).map_err(|error| error.within(route))
    }

    /// Looks for a study that an earlier run took to its last step, the timing.
    async fn find(&self) -> Result<Option<String>> {
        let recordings = self.0.get("recordings?limit=1000").await?;
        let first = format!("{NAME}, probe 0");
        let is_raw = |id: &Value| items(&recordings).any(|raw| raw["id"] == *id && raw["name"] == first);
        for id in items(&recordings).filter(|clean| is_raw(&clean["origin"]["recording_id"])).map(id_of) {
            let timings = self.0.get(&format!("jobs?kind=timing&status=succeeded&limit=1&input_id={id}")).await?;
            if items(&timings).count() > 0 {
                return Ok(Some(id.into()));
            }
        }
        Ok(None)
    }

    async fn make(&self) -> Result<String> {
        say("Simulating 200 trials on two probes, and rejecting those with artefacts");
        let raw = self.job("simulations", json!({"template": "two_probes", "trials": 200, "name": NAME})).await?;
        let reject = json!({"difference": {"channels": [0, 23], "limit_uv": 500}});
        let preparation = json!({"recording_ids": raw["result"]["recording_ids"], "reject": reject});
        let clean = self.job("preparations", preparation).await?;
        let (mut phases, mut responses) = (Vec::new(), Vec::new());
        for (probe, group) in PROBES.into_iter().enumerate() {
            say(format!("Fitting the {group} probe, and estimating its CSD and spectra"));
            let (fit_id, ongoing_id) = self.analyse(&clean["result"]["recording_ids"][probe]).await?;
            phases.push(json!({"prediction_id": ongoing_id, "group": group, "one_per_layer": true}));
            responses.push(json!({"fit_id": fit_id, "group": group, "select": {"window_ms": [0, 150]}}));
        }
        say("Coupling the probes, and timing their evoked components");
        let graph = json!({"bootstrap": 100});
        let coupling = json!({"sources": phases, "band_hz": [8, 12], "times_ms": [-40, 300], "torus_graph": graph});
        self.job("couplings", coupling).await?;
        self.job("coherences", json!({"sources": phases})).await?;
        self.job("timings", json!({"sources": responses})).await?;
        Ok(clean["result"]["recording_id"].as_str().unwrap_or_default().into())
    }

    /// All that concerns one probe alone. Gives the ids of its fit and of its CSD without the evoked response.
    async fn analyse(&self, recording_id: &Value) -> Result<(Value, Value)> {
        let baseline = json!({"window_ms": [-300, 0], "subtract_evoked": true});
        let fit = json!({"recording_id": recording_id, "select": baseline, "model": {"family": "separable"}});
        let fit_id = self.job("fits", fit).await?["id"].take();
        let outputs = [
            "csd",
            "csd.slow",
            "csd.fast",
            "csd_sd",
            "csd_low",
            "csd_high",
            "evoked_csd",
            "evoked_csd_se",
            "evoked_csd_low",
            "evoked_csd_high",
        ];
        let response = json!({"window_ms": [-40, 160]});
        let evoked =
            json!({"fit_id": fit_id, "select": response, "positions": "midline", "step_um": 25, "outputs": outputs});
        self.job("predictions", evoked).await?;
        let ongoing = json!({"fit_id": fit_id, "select": {"subtract_evoked": true}, "outputs": ["csd", "csd_sd"]});
        let ongoing_id = self.job("predictions", ongoing).await?["id"].take();
        let bands_hz = [[1, 4], [8, 12], [30, 80]];
        // The CSD at an end contact takes up what lies beyond the probe.
        let inner = json!({"prediction_id": ongoing_id, "depth_um": [50, 2250]});
        self.job("spectra", json!({"source": inner, "bands_hz": bands_hz})).await?;
        let layers = json!({"prediction_id": ongoing_id, "one_per_layer": true});
        self.job("spectrograms", json!({"source": inner, "baseline_ms": [-300, -100], "cycles": 3})).await?;
        self.job("cycles", json!({"source": inner, "band_hz": [6, 14]})).await?;
        self.job("modulations", json!({"source": layers, "phase_band_hz": [6, 14], "amplitude_band_hz": [40, 100]}))
            .await?;
        let candidates = json!([
            {"name": "GPCSD", "fit_id": fit_id}, {"name": "iCSD", "method": "icsd"}, {"name": "kCSD", "method": "kcsd"},
        ]);
        let comparison = json!({"recording_id": recording_id, "select": response, "candidates": candidates});
        self.job("comparisons", comparison).await?;
        Ok((fit_id, ongoing_id))
    }
}
