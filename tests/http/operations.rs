//! What an operator relies on: stopping, logs, metrics, backups and the format of the data folder.

use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::backend;
use crate::fixtures::*;
use crate::harness::{Service, eventually, gpcsd, id};

#[cfg(unix)]
#[test]
fn sigterm_answers_those_who_wait_and_puts_running_jobs_back_without_using_an_attempt() {
    let mut service = Service::with(&["--grace-seconds", "0.5"]);
    let (api, request) = ((*service).clone(), endless_fit(&service));
    let waiting = std::thread::spawn(move || api.post("/v1/fits?wait=500", request));
    eventually("the job runs", || listed(&service, "jobs").first().is_some_and(|job| job["status"] == "running"));
    assert!(service.process.terminate().success());
    let reply = waiting.join().unwrap();
    assert_eq!(reply.status, 202);

    service.restart_with(&["--workers", "0"]);
    let job = service.get(&job_path(&reply.ok())).ok();
    assert_eq!((&job["status"], &job["attempts"]), (&json!("queued"), &json!(0)));
    service.restart_with(&[]);
    await_status(&service, &job, "running");
}

#[test]
fn a_request_id_leads_through_the_log_to_its_job_and_metrics_count_both() {
    let mut command = gpcsd();
    command.env("GPCSD_LOG_FORMAT", "json").env("GPCSD_MAX_QUEUED_JOBS", "7");
    let service = Service::start_as(command, Arc::new(TempDir::new().unwrap()), &[]);
    assert_eq!(service.get("/v1/service").ok()["limits"]["max_queued_jobs"], 7);
    let reply = service.post("/v1/predictions?wait=500", quick(&store(&service, &lfp(8, 0))));
    let (job, request_id) = (reply.ok(), reply.headers["x-request-id"].to_str().unwrap());
    assert_eq!(service.with_header("x-request-id", "mine").get("/v1/jobs/\"x").headers["x-request-id"], "mine");

    eventually("the job's end is logged", || service.log().contains("finished"));
    let lines: Vec<Value> = service.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let of_request: Vec<_> = lines.iter().filter(|line| line["span"]["request_id"] == request_id).collect();
    assert_eq!((&of_request[0]["job_id"], &of_request[1]["status"]), (&job["id"], &json!(200)));
    assert!(lines.iter().any(|line| line["span"]["job_id"] == job["id"] && line["message"] == "finished"));

    let metrics = service.get("/metrics").text();
    for line in [
        "gpcsd_jobs{status=\"succeeded\"} 1",
        "gpcsd_recordings 1",
        "gpcsd_longest_wait_seconds 0",
        "gpcsd_http_request_duration_seconds_count{method=\"POST\",route=\"/v1/predictions\",status=\"200\"} 1",
        "gpcsd_http_request_duration_seconds_bucket{method=\"GET\",route=\"/v1/jobs/{id}\",status=\"404\",le=\"+Inf\"} 1",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in {metrics}");
    }
}

#[test]
fn a_backup_made_while_serving_restores_all_that_was_there() {
    let service = Service::start();
    let secret = service.token("owner", "write");
    let (api, data) = (service.with_token(&secret), lfp(9, 0));
    let recording_id = store(&api, &data);
    let job = api.run("predictions", quick(&recording_id));
    let (backup, done) = (TempDir::new().unwrap(), AtomicBool::new(false));
    let backup_path = backup.path().to_str().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..50).take_while(|_| !done.load(Ordering::Relaxed)) {
                let passing_id = store(&api, &data);
                api.run("predictions", quick(&passing_id));
                assert_eq!(api.delete(&format!("/v1/recordings/{passing_id}")).status, 204);
            }
        });
        let output = service.command(&["backup", backup_path]);
        done.store(true, Ordering::Relaxed);
        output
    });
    assert!(printed(output).contains("no faults"));
    assert!(complaint(service.command(&["backup", backup_path])).contains("not empty"));
    drop(service);

    let folder = Arc::new(TempDir::new().unwrap());
    let restore = || {
        let mut command = gpcsd();
        backend::attach(&mut command, folder.path());
        command.args(["restore", backup_path, "--data-dir"]).arg(folder.path().join("data")).output().unwrap()
    };
    printed(restore());
    assert!(complaint(restore()).contains("already holds"));
    let restored = Service::start_in(folder.clone(), &[]);
    let api = restored.with_token(&secret);
    assert_eq!((api.get(&job_path(&job)).ok(), api.lfp(&recording_id)), (job, data.clone()));
    listed(&api, "jobs").iter().for_each(|job| assert_csd_of(&api, &api.wait(job), &data));
}

#[cfg(unix)]
#[test]
fn a_backup_that_was_cut_off_does_not_pass_for_an_empty_store() {
    let service = Service::start();
    store(&service, &lfp(8, 0));
    // Reading this fails midway through the backup.
    let file = array_files(&service).remove(0);
    std::fs::remove_file(&file).and_then(|()| std::fs::create_dir(&file)).unwrap();
    let backup = TempDir::new().unwrap();
    complaint(service.command(&["backup", backup.path().to_str().unwrap()]));
    assert!(
        complaint(gpcsd().args(["check", "--data-dir"]).arg(backup.path()).output().unwrap()).contains("not finished")
    );
}

#[test]
fn a_data_folder_of_a_newer_format_is_refused_and_left_as_it_is() {
    let mut service = Service::start();
    let recording_id = store(&service, &lfp(8, 0));
    service.process.kill();
    let columns = "version, description, success, checksum, execution_time";
    service.execute(&format!("INSERT INTO _sqlx_migrations ({columns}) VALUES (999, '', 1, x'00', 0)"));
    for command in [&["serve", "--listen", "127.0.0.1:0"][..], &["check"]] {
        assert!(complaint(service.command(command)).contains("format 999"));
    }
    service.execute("DELETE FROM _sqlx_migrations WHERE version = 999");
    service.restart();
    assert_eq!(service.lfp(&recording_id), lfp(8, 0));
}

#[test]
fn a_bucket_without_keys_is_refused_before_anything_is_asked_of_the_network() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    for missing in [&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"][..], &["AWS_SECRET_ACCESS_KEY"]] {
        let (mut command, folder) = (gpcsd(), TempDir::new().unwrap());
        backend::use_bucket(&mut command, &format!("http://{}", listener.local_addr().unwrap()));
        missing.iter().fold(&mut command, |command, name| command.env_remove(name));
        let output = command.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(folder.path()).output();
        assert!(complaint(output.unwrap()).contains("set AWS_ACCESS_KEY_ID"));
    }
    assert!(listener.accept().is_err());
}

const FORMAT: usize = 3;

fn archive(format: usize) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/archives/format-{format}.zip"))
}

#[test]
fn an_archived_data_folder_of_each_format_is_read_and_its_work_goes_on() {
    (1..=FORMAT).for_each(take_up_archive);
}

fn take_up_archive(format: usize) {
    let folder = Arc::new(TempDir::new().unwrap());
    zip::ZipArchive::new(std::fs::File::open(archive(format)).unwrap()).unwrap().extract(folder.path()).unwrap();
    let secret = std::fs::read_to_string(folder.path().join("token")).unwrap();
    let service = Service::start_in(folder, &[]);
    let api = service.with_token(&secret);
    printed(service.command(&["check"]));
    let [queued, prediction, fit] = <[Value; 3]>::try_from(listed(&api, "jobs")).unwrap();
    let data = api.lfp(id(&listed(&api, "recordings")[0]));
    assert_eq!(data.dim(), (9, 8, 40));
    assert_csd_of(&api, &api.wait(&queued), &data);
    let again = api.run("predictions", json!({"fit_id": fit["id"]}));
    assert!((api.array(&again, "csd") - api.array(&prediction, "csd")).iter().all(|change| change.abs() < 1e-4));
    let recording = listed(&api, "recordings").remove(0);
    let (tags, query) = if format == 1 {
        (json!({}), format!("search={}", id(&recording)))
    } else {
        (json!({"animal": "A"}), "tag=animal:A".into())
    };
    assert!(recording["tags"] == tags && api.get(&format!("/v1/recordings?{query}")).ok()["items"][0] == recording);
    assert_eq!(svg(&api, &prediction, "").contains("deep"), format > 1);
    assert_eq!(api.get(&format!("{}/methods", job_path(&prediction))).ok()["is_whole"], true);
}

/// Run it by name once for each new format, after raising `FORMAT`. A released format's archive never changes.
#[test]
#[ignore = "writes the archive"]
fn write_the_archive_of_the_current_format() {
    use std::io::Write;
    let mut service = Service::start();
    let secret = service.token("archive", "admin");
    let api = service.with_token(&secret);
    let recording_id = store(&api, &lfp(8, 0));
    api.post_bytes(&append_path(&recording_id), crate::harness::npy(&lfp(1, 1))).ok();
    let changes = json!({"tags": {"animal": "A"}, "layers": [{"name": "deep", "from_um": 400, "to_um": 800}]});
    api.patch(&format!("/v1/recordings/{recording_id}"), changes).ok();
    api.run("predictions", json!({"fit_id": api.run("fits", fixed_fit(&recording_id))["id"]}));
    service.restart_with(&["--workers", "0"]);
    service.with_token(&secret).submit("batches", batch_of(1, &quick(&recording_id)));
    assert!(service.process.terminate().success());

    let (mut files, data_dir) = (array_files(&service), service.data_dir());
    files.extend([files[0].with_file_name("store"), data_dir.join("gpcsd.sqlite")]);
    let named = |file: &std::path::PathBuf| {
        (format!("data/{}", file.strip_prefix(&data_dir).unwrap().display()), std::fs::read(file).unwrap())
    };
    let mut zip = zip::ZipWriter::new(std::fs::File::create(archive(FORMAT)).unwrap());
    for (name, bytes) in files.iter().map(named).chain([("token".into(), secret.into_bytes())]) {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap();
}
