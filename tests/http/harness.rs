//! Starts the real binary on a loopback port, and talks to it.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::{Array3, ArrayBase, ArrayD, Data, Dimension};
use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;

/// The `gpcsd` command, with no settings from the environment of whoever runs the tests.
pub fn gpcsd() -> Command {
    without_settings(Command::new(env!("CARGO_BIN_EXE_gpcsd")))
}

pub fn without_settings(mut command: Command) -> Command {
    let is_setting = |name: &String| name.starts_with("GPCSD_") || name.starts_with("AWS_");
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).filter(is_setting) {
        command.env_remove(name);
    }
    command
}

/// A child that is killed when it is dropped.
pub struct Process(pub Child);

impl Process {
    /// Starts the command and gives its first line of output.
    pub fn start(command: &mut Command, log: &Path) -> (Self, String) {
        let log_file = std::fs::File::options().create(true).append(true).open(log).unwrap();
        let mut process = Self(command.stdout(Stdio::piped()).stderr(log_file).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(!line.is_empty(), "{command:?} did not start: {}", std::fs::read_to_string(log).unwrap());
        (process, line)
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        self.0.kill().ok();
        self.0.wait().unwrap();
    }

    /// Sends a signal such as `STOP`.
    pub fn signal(&self, name: &str) {
        assert!(signal(self.0.id(), name));
    }

    /// The ids of its child processes that have not ended. It needs Linux.
    pub fn runners(&self) -> Vec<u32> {
        let ids =
            std::fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        ids.filter(|&id| parent_of(id) == Some(self.0.id())).collect()
    }

    /// Sends SIGTERM and waits for the end.
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.0.wait().unwrap()
    }
}

/// Tells whether there was such a process.
pub fn signal(process_id: u32, name: &str) -> bool {
    Command::new("sh").args(["-c", &format!("kill -{name} {process_id}")]).output().unwrap().status.success()
}

/// Of a process that has not ended.
pub fn parent_of(process_id: u32) -> Option<u32> {
    let stat = std::fs::read_to_string(format!("/proc/{process_id}/stat")).ok()?;
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    fields.next().filter(|&state| state != "Z").and(fields.next()?.parse().ok())
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A running server with a data folder of its own. It is used as its [`Api`].
pub struct Service {
    pub process: Process,
    api: Api,
    flags: Vec<String>,
    folder: Arc<TempDir>,
}

impl Service {
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// With more flags for `gpcsd serve`.
    pub fn with(flags: &[&str]) -> Self {
        Self::start_in(Arc::new(TempDir::new().unwrap()), flags)
    }

    /// The data folder is `data` inside `folder`.
    pub fn start_in(folder: Arc<TempDir>, flags: &[&str]) -> Self {
        Self::start_as(gpcsd(), folder, flags)
    }

    /// `command` is `gpcsd`, with the environment that it should have.
    pub fn start_as(mut command: Command, folder: Arc<TempDir>, flags: &[&str]) -> Self {
        crate::backend::attach(&mut command, folder.path());
        command.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(folder.path().join("data")).args(flags);
        let (process, line) = Process::start(&mut command, &folder.path().join("log"));
        let api = Api::at(line.trim().strip_prefix("listening on ").unwrap());
        Self { process, api, flags: flags.iter().map(|&flag| flag.into()).collect(), folder }
    }

    /// Kills the server if it still runs, and starts another on its folder.
    pub fn restart(&mut self) {
        let flags = self.flags.clone();
        self.restart_with(&flags.iter().map(String::as_str).collect::<Vec<_>>());
    }

    pub fn restart_with(&mut self, flags: &[&str]) {
        self.process.kill();
        *self = Self::start_in(self.folder.clone(), flags);
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Runs a statement on its database, behind its back.
    pub fn execute(&self, statement: &str) {
        let own = || format!("sqlite:{}", self.data_dir().join("gpcsd.sqlite").display());
        let url = crate::backend::shared_url(self.folder.path()).unwrap_or_else(own);
        crate::backend::execute(&url, statement.into());
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// Runs another command, such as `check`, on this server's data folder.
    pub fn command(&self, arguments: &[&str]) -> Output {
        self.prepare(arguments).output().unwrap()
    }

    pub fn prepare(&self, arguments: &[&str]) -> Command {
        let mut command = gpcsd();
        crate::backend::attach(&mut command, self.folder.path());
        command.args(arguments).arg("--data-dir").arg(self.data_dir());
        command
    }

    /// Makes a token, and gives its secret.
    pub fn token(&self, name: &str, role: &str) -> String {
        let output = self.command(&["token", "create", name, "--role", role]);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap().trim().into()
    }
}

impl std::ops::Deref for Service {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// A client of one server. Paths start with a slash.
#[derive(Clone)]
pub struct Api {
    pub url: String,
    client: Client,
    headers: Vec<(String, String)>,
}

impl Api {
    pub fn at(url: &str) -> Self {
        static CLIENT: std::sync::LazyLock<Client> = std::sync::LazyLock::new(|| {
            #[allow(deprecated, reason = "the client needs a provider, though these tests use no TLS")]
            rustls::crypto::ring::default_provider().install_default().ok();
            Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(600)).build().unwrap()
        });
        Self { url: url.into(), client: CLIENT.clone(), headers: Vec::new() }
    }

    /// A client that also sends this header.
    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut api = self.clone();
        api.headers.push((name.into(), value.into()));
        api
    }

    pub fn with_token(&self, secret: &str) -> Self {
        self.with_header("authorization", &format!("Bearer {secret}"))
    }

    /// A request to finish building and to pass to [`Reply::of`].
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}{path}", self.url));
        self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    pub fn get(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::GET, path))
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::POST, path).json(&body))
    }

    pub fn patch(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::PATCH, path).json(&body))
    }

    pub fn post_bytes(&self, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        Reply::of(self.request(Method::POST, path).body(body.into()))
    }

    /// Posts (name, contents) pairs as multipart.
    pub fn post_files(&self, path: &str, files: &[(&str, &[u8])]) -> Reply {
        use reqwest::blocking::multipart::{Form, Part};
        let part = |form: Form, &(name, bytes): &(&str, &[u8])| {
            form.part("file", Part::bytes(bytes.to_vec()).file_name(name.to_owned()))
        };
        Reply::of(self.request(Method::POST, path).multipart(files.iter().fold(Form::new(), part)))
    }

    pub fn delete(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::DELETE, path))
    }

    /// Stores a probe and gives its id.
    pub fn probe(&self, positions_um: Value) -> String {
        id(&self.post("/v1/probes", json!({"positions_um": positions_um})).ok()).into()
    }

    /// Stores (trial, channel, time) in µV, and gives the recording's id.
    pub fn upload(&self, lfp: &Array3<f64>, positions_um: Value, sampling_rate_hz: f64) -> String {
        let query = format!("probe_id={}&sampling_rate_hz={sampling_rate_hz}", self.probe(positions_um));
        id(&self.post_bytes(&format!("/v1/recordings?{query}&axes=trial,channel,time"), npy(lfp)).ok()).into()
    }

    /// Posts a job to a route such as `fits`, and gives it without waiting.
    pub fn submit(&self, route: &str, request: Value) -> Value {
        self.post(&format!("/v1/{route}"), request).ok()
    }

    /// The job once it has ended, in whatever way.
    pub fn wait(&self, job: &Value) -> Value {
        let job = self.get(&format!("/v1/jobs/{}?wait=500", id(job))).ok();
        assert!(job["finished_at"].is_string(), "the job has not ended: {job}");
        job
    }

    /// Runs a job that must succeed.
    pub fn run(&self, route: &str, request: Value) -> Value {
        let job = self.wait(&self.submit(route, request));
        assert_eq!(job["status"], "succeeded", "{}", job["error"]);
        job
    }

    /// Posts a job that must be refused at once.
    pub fn refusal(&self, route: &str, request: Value) -> Problem {
        self.post(&format!("/v1/{route}"), request).problem()
    }

    pub fn array(&self, job: &Value, name: &str) -> ArrayD<f64> {
        self.get(&format!("/v1/jobs/{}/arrays/{name}", id(job))).array()
    }

    pub fn lfp(&self, recording_id: &str) -> Array3<f64> {
        self.get(&format!("/v1/recordings/{recording_id}/arrays/lfp")).array().into_dimensionality().unwrap()
    }
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

#[derive(Debug, Deserialize)]
pub struct Problem {
    pub status: u16,
    pub code: String,
    pub detail: String,
}

impl Reply {
    pub fn of(request: RequestBuilder) -> Self {
        Self::try_of(request).unwrap()
    }

    /// For a server that may be gone.
    pub fn try_of(request: RequestBuilder) -> reqwest::Result<Self> {
        let reply = request.send()?;
        Ok(Self { status: reply.status().as_u16(), headers: reply.headers().clone(), body: reply.bytes()?.into() })
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    /// The JSON of a reply that must be a success.
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert!(self.status < 300, "{}: {}", self.status, self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub fn problem(&self) -> Problem {
        assert!(self.status >= 400, "{}: {:.500}", self.status, self.text());
        assert_eq!(self.headers["content-type"], "application/problem+json");
        serde_json::from_slice(&self.body).unwrap()
    }

    /// The reply as an npy file.
    #[track_caller]
    pub fn array(&self) -> ArrayD<f64> {
        assert_eq!(self.status, 200, "{}", self.text());
        from_npy(&self.body)
    }
}

#[track_caller]
pub fn id(resource: &Value) -> &str {
    resource["id"].as_str().unwrap()
}

/// An array as `numpy.save` writes it.
pub fn npy<S: Data<Elem = f64>, D: Dimension>(array: &ArrayBase<S, D>) -> Vec<u8> {
    let shape: String = array.shape().iter().map(|length| format!("{length},")).collect();
    let header = format!("{:117}\n", format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape}), }}"));
    let values = array.as_standard_layout();
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), bytemuck::cast_slice(values.as_slice().unwrap())].concat()
}

/// An npy file of little-endian floats.
fn from_npy(file: &[u8]) -> ArrayD<f64> {
    let start = 10 + usize::from(u16::from_le_bytes([file[8], file[9]]));
    let (header, bytes) = (String::from_utf8_lossy(&file[10..start]), &file[start..]);
    let lengths = header.split(['(', ')']).nth(1).unwrap().split(',');
    let shape: Vec<usize> = lengths.filter_map(|length| length.trim().parse().ok()).collect();
    let values = if header.contains("<f4") {
        bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value).into()).collect()
    } else {
        bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect()
    };
    ArrayD::from_shape_vec(shape, values).unwrap()
}

pub fn read_npy(path: impl AsRef<Path>) -> ArrayD<f64> {
    from_npy(&std::fs::read(path).unwrap())
}

/// Waits until something holds, for a minute at most.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(60), "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
