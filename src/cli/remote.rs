//! The client with which `gpcsd run` and `gpcsd demo` call a service, be it in this process or another.

use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use reqwest::{Client, Method, RequestBuilder, Response};
use serde_json::Value;
use tokio::io::AsyncWriteExt;

use crate::domain::{Code, Error, Result, printable};

/// How long a job is waited for while its server does not answer, as when it restarts.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Remote {
    client: Client,
    url: String,
    token: Option<String>,
}

impl Remote {
    pub fn new(url: &str, token: Option<String>, in_process: bool) -> Result<Self> {
        let mut client = Client::builder().connect_timeout(Duration::from_secs(10));
        if in_process {
            client = client.no_proxy();
        }
        if in_process || url.starts_with("http:") {
            // A machine with no certificates can still speak plain HTTP.
            client = client.tls_certs_only([]);
        }
        let (client, url) = (client.build().map_err(Error::internal)?, url.trim_end_matches('/').to_owned());
        Ok(Self { client, url, token })
    }

    /// To a path under `/v1/`.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}/v1/{path}", self.url));
        self.token.iter().fold(request, |request, token| request.bearer_auth(token.trim()))
    }

    fn lost(&self, error: reqwest::Error) -> Error {
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        Error::new(Code::Unavailable, format!("no usable answer from {}: {cause}; check --server", self.url))
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let reply = request.send().await.map_err(|error| self.lost(error))?;
        let Err(failure) = reply.error_for_status_ref() else { return Ok(reply) };
        Err(reply.json().await.unwrap_or_else(|_| self.lost(failure)))
    }

    pub async fn json(&self, request: RequestBuilder) -> Result<Value> {
        self.send(request).await?.json().await.map_err(|error| self.lost(error))
    }

    pub async fn get(&self, path: &str) -> Result<Value> {
        self.json(self.request(Method::GET, path)).await
    }

    /// Posts a job to a route such as `fits`, and gives it once it has ended, in whatever way.
    pub async fn run_job(&self, route: &str, request: &Value, bar: &ProgressBar) -> Result<Value> {
        let mut job = self.json(self.request(Method::POST, route).json(request)).await?;
        let (path, mut heard) = (path_of("jobs", &job), Instant::now());
        bar.set_length(1000);
        while job["status"] == "queued" || job["status"] == "running" {
            bar.set_position((1000.0 * job["progress"]["fraction"].as_f64().unwrap_or(0.0)) as u64);
            bar.set_message(printable(job["progress"]["stage"].as_str().unwrap_or_default()));
            match self.get(&format!("{path}?wait=0.25")).await {
                Err(error) if error.code == Code::Unavailable && heard.elapsed() < PATIENCE => {
                    bar.set_message("waiting for the server");
                    tokio::time::sleep(Duration::from_millis(500)).await;
                }
                reply => (job, heard) = (reply?, Instant::now()),
            }
        }
        Ok(job)
    }

    pub async fn download(&self, path: &str, to: &Path) -> Result<()> {
        let mut reply = self.send(self.request(Method::GET, path)).await?;
        let mut file = tokio::fs::File::create(to).await.map_err(unwritable(to))?;
        while let Some(chunk) = reply.chunk().await.map_err(|error| self.lost(error))? {
            file.write_all(&chunk).await.map_err(unwritable(to))?;
        }
        file.flush().await.map_err(unwritable(to))
    }
}

/// Passes on a job that has succeeded, and gives the error of any other.
pub fn succeeded(job: Value) -> Result<Value> {
    if job["status"] == "succeeded" {
        return Ok(job);
    }
    let unexplained = |_| Error::new(Code::Cancelled, format!("its job ended as {}", job["status"]));
    Err(serde_json::from_value(job["error"].clone()).unwrap_or_else(unexplained))
}

/// The resources on a page of a list.
pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list["items"].as_array().into_iter().flatten()
}

pub fn id_of(resource: &Value) -> &str {
    resource["id"].as_str().unwrap_or_default()
}

/// Such as `jobs/ID`.
pub fn path_of(route: &str, resource: &Value) -> String {
    format!("{route}/{}", id_of(resource))
}

pub fn unwritable(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |cause| Error::new(Code::Unavailable, format!("cannot write {}: {cause}", path.display()))
}
