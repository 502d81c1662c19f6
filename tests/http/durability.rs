//! Whatever was acknowledged survives, and what is damaged is never served.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use ndarray::{Axis, concatenate};
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::backend;
use crate::fixtures::*;
use crate::harness::{Api, Reply, Service, eventually, id, npy, signal, without_settings};

/// The steps of a client that uploads, predicts and appends, round and round, and repeats what got no reply.
fn next_step(api: &Api, replies: &[Value]) -> Option<Value> {
    let (step, seed) = (replies.len(), replies.len() as u64);
    let (path, body) = match step % 3 {
        0 => (UPLOAD.into(), npy(&lfp(9, seed))),
        1 => ("/v1/predictions".into(), quick(id(&replies[step - 1])).to_string().into()),
        _ => (append_path(id(&replies[step - 2])), npy(&lfp(1 + step % 2 * 7, seed))),
    };
    let request = api.request(Method::POST, &path).header("idempotency-key", step).body(body);
    Reply::try_of(request).ok().map(|reply| reply.ok())
}

#[test]
fn nothing_is_lost_or_doubled_by_kill_9_at_100_seeded_moments() {
    let mut service = Service::with(&["--max-attempts", "1000", "--lease-seconds", "1"]);
    let (mut random, mut replies) = (rand_chacha::ChaCha8Rng::seed_from_u64(9), Vec::new());
    for _ in 0..100 {
        let (api, (acknowledge, acknowledged)) = (Api::at(&service.url), mpsc::channel());
        std::thread::scope(|scope| {
            let replies = &mut replies;
            scope.spawn(move || {
                while let Some(reply) = next_step(&api, replies) {
                    replies.push(reply);
                    acknowledge.send(()).ok();
                }
            });
            acknowledged.iter().take(random.random_range(0..3)).count();
            std::thread::sleep(Duration::from_micros(random.random_range(0..15_000)));
            service.process.kill();
        });
        service.restart();
    }
    // The last request may have been carried out without a reply, so it is repeated too.
    for _ in 0..3 - replies.len() % 3 {
        replies.push(next_step(&service, &replies).unwrap());
    }
    for (step, [recording, job, _]) in (0..).step_by(3).zip(replies.as_chunks().0) {
        let (first, appended) = (lfp(9, step as u64), lfp(1 + step % 2 * 7, step as u64 + 2));
        assert_eq!(service.lfp(id(recording)), concatenate![Axis(0), first, appended]);
        assert_csd_of(&service, &service.wait(job), &first);
    }
    let jobs = listed(&service, "jobs");
    assert_eq!([jobs.len(), listed(&service, "recordings").len()], [replies.len() / 3; 2]);
    assert!(jobs.iter().any(|job| job["attempts"] != 1), "no kill fell inside a job");
    printed(service.command(&["check"]));
    if !backend::is_shared() {
        let appended_files = (0..jobs.len()).filter(|round| round % 2 == 1).count();
        assert_eq!(array_files(&service).len(), 2 * jobs.len() + appended_files);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn nothing_is_lost_or_left_half_stored_by_kill_9_of_runners_at_60_seeded_moments() {
    let (service, data) = (Service::with(&["--max-attempts", "1000"]), lfp(300, 0));
    let (mut random, request) = (rand_chacha::ChaCha8Rng::seed_from_u64(9), quick(&store(&service, &data)));
    let (mut jobs, mut uploads) = (Vec::new(), 1);
    for round in 0..60 {
        // A runner that was killed in the last round may not have died yet, and then takes the check down with it.
        let mut replies = (0..10).map(|_| service.post("/v1/predictions", request.clone()));
        jobs.extend((round % 2 == 0).then(|| replies.find(|reply| reply.status != 503).unwrap().ok()));
        std::thread::scope(|scope| {
            let upload = (round % 2 == 1).then(|| scope.spawn(|| service.post_bytes(UPLOAD, npy(&data))));
            std::thread::sleep(Duration::from_micros(random.random_range(0..20_000)));
            service.process.runners().into_iter().for_each(|runner| _ = signal(runner, "KILL"));
            match upload.map(|upload| upload.join().unwrap()) {
                Some(reply) if reply.status == 201 => uploads += 1,
                Some(reply) => assert_problem(reply, 503, "unavailable", "try again"),
                None => {}
            }
        });
    }
    let jobs: Vec<_> = jobs.iter().map(|job| service.wait(job)).collect();
    jobs.iter().for_each(|job| assert_csd_of(&service, job, &data));
    assert!(jobs.iter().any(|job| job["attempts"] != 1) && uploads < 31, "no kill fell inside the work");
    assert_eq!(listed(&service, "recordings").len(), uploads);
    eventually("no other file is left", || backend::is_shared() || array_files(&service).len() == jobs.len() + uploads);
    printed(service.command(&["check"]));
}

#[test]
fn an_upload_that_breaks_off_leaves_nothing() {
    let (service, file) = (Service::start(), npy(&lfp(100, 0)));
    let temporary_files = || std::fs::read_dir(service.data_dir().join("gpcsd.scratch")).unwrap().count();
    // Any part of raw samples would pass for a whole file.
    let target = "/v1/recordings?sampling_rate_hz=1000&spacing_um=100&dtype=int16&channel_count=8";
    for framing in
        [format!("Content-Length: {}\r\n", file.len()), format!("Transfer-Encoding: chunked\r\n\r\n{:x}", file.len())]
    {
        let mut connection = TcpStream::connect(service.url.strip_prefix("http://").unwrap()).unwrap();
        write!(connection, "POST {target} HTTP/1.1\r\nHost: localhost\r\n{framing}\r\n").unwrap();
        connection.write_all(&file[128..128 + 16_000]).unwrap();
        eventually("the upload has begun", || temporary_files() == 1);
        drop(connection);
        eventually("the upload is cleared away", || temporary_files() == 0);
    }
    eventually("both are refused", || service.log().matches("status=400").count() == 2);
    assert!(listed(&service, "recordings").is_empty() && array_files(&service).is_empty());
}

#[test]
fn a_damaged_array_is_found_by_checksum_and_never_served_or_analysed() {
    let (service, data) = (Service::start(), lfp(100, 0));
    let recording_id = store(&service, &data);
    let (path, file) = (format!("/v1/recordings/{recording_id}"), array_files(&service).remove(0));
    let sound = std::fs::read(&file).unwrap();
    let flipped = |at: usize| sound.iter().enumerate().map(|(index, byte)| byte ^ u8::from(index == at)).collect();
    let damages: [Option<Vec<u8>>; 5] =
        [Some(flipped(0)), Some(flipped(255_999)), Some(flipped(sound.len() - 1)), Some(sound[..9000].into()), None];
    for damaged in damages {
        damaged.map_or_else(|| std::fs::remove_file(&file), |bytes| std::fs::write(&file, bytes)).unwrap();
        assert_problem(service.get(&format!("{path}/arrays/lfp")), 500, "damaged_storage", &recording_id);
        let reply = service.post("/v1/predictions?wait=500", quick(&recording_id));
        let code = if reply.status == 200 { reply.ok()["error"]["code"].take() } else { reply.problem().code.into() };
        assert_eq!(code, "damaged_storage");
        assert!(complaint(service.command(&["check"])).contains(&recording_id));
    }
    std::fs::write(&file, &sound).unwrap();
    assert_eq!(service.lfp(&recording_id), data);

    let small_id = store(&service, &lfp(1, 0));
    service.execute("UPDATE segments SET content = 'AAAA' || substr(content, 5)");
    assert_problem(service.get(&format!("/v1/recordings/{small_id}/arrays/lfp")), 500, "damaged_storage", "row");
    assert_eq!(service.delete(&format!("/v1/recordings/{small_id}")).status, 204);
    assert!(printed(service.command(&["check"])).contains("no faults"));
}

#[test]
fn a_delete_during_a_job_spares_its_input_or_stops_the_job_and_frees_the_space() {
    let service = Service::with(&["--workers", "1"]);
    let request = endless_fit(&service);
    let (recording_id, job) = (request["recording_id"].as_str().unwrap(), service.submit("fits", request.clone()));
    let recording_path = format!("/v1/recordings/{recording_id}");
    await_status(&service, &job, "running");
    assert_problem(service.delete(&recording_path), 409, "conflict", id(&job));
    assert_eq!(service.delete(&job_path(&job)).status, 204);

    // This one has begun to write its arrays when it is deleted.
    let writing = service.submit("predictions", json!({"recording_id": recording_id, "model": request["model"]}));
    eventually("the job has files", || array_files(&service).len() > 1);
    assert_eq!(service.delete(&job_path(&writing)).status, 204);

    let result = service.run("predictions", quick(recording_id));
    assert_eq!(service.delete(&recording_path).status, 204);
    assert_csd_of(&service, &result, &wave((4, 12, 100), 0));
    assert_eq!(service.delete(&job_path(&result)).status, 204);
    eventually("all space is free", || array_files(&service).is_empty());
}

#[test]
fn a_damaged_database_is_named_and_costs_no_array() {
    let mut service = Service::start();
    store(&service, &lfp(8, 0));
    service.process.terminate();
    for (contents, words) in [(vec![7; 8192], "gpcsd.sqlite: the database is damaged"), (vec![], "has been lost")] {
        std::fs::write(service.data_dir().join("gpcsd.sqlite"), contents).unwrap();
        for command in [&["serve", "--listen", "127.0.0.1:0"][..], &["check"]] {
            assert!(complaint(service.command(command)).contains(words));
        }
    }
    assert_eq!(array_files(&service).len(), 1);
}

#[test]
fn a_second_server_on_a_folder_is_refused_and_disturbs_nothing() {
    let service = Service::start();
    let recording_id = store(&service, &lfp(8, 0));
    let in_progress = service.data_dir().join("gpcsd.scratch/upload");
    std::fs::write(&in_progress, "").unwrap();
    assert!(complaint(service.command(&["serve", "--listen", "127.0.0.1:0"])).contains("another gpcsd is using"));
    assert!(in_progress.exists());
    assert_eq!(service.lfp(&recording_id), lfp(8, 0));
}

#[test]
fn a_start_collects_orphaned_files_and_none_of_the_users_own() {
    let mut service = Service::start();
    store(&service, &lfp(8, 0));
    let kept = array_files(&service);
    let orphans = [kept[0].with_file_name("job_0.0"), service.data_dir().join("gpcsd.scratch/upload")];
    let own = ["scratch/notes", "arrays/notes", "lock"].map(|name| service.data_dir().join(name));
    for file in orphans.iter().chain(&own) {
        std::fs::create_dir_all(file.parent().unwrap()).and_then(|()| std::fs::write(file, "text")).unwrap();
    }
    service.restart();
    assert!(orphans.iter().all(|file| !file.exists()) && kept[0].exists());
    assert!(own.iter().all(|file| std::fs::read(file).unwrap() == b"text"));
}

#[cfg(unix)]
#[test]
fn a_job_that_crashes_its_process_is_given_up_after_three_attempts_and_harms_no_other() {
    let folder = Arc::new(TempDir::new().unwrap());
    let mut service = Service::start_in(folder.clone(), &["--workers", "0"]);
    let fatal = service.submit("predictions", quick(&store(&service, &lfp(2000, 0))));
    let harmless = service.submit("predictions", quick(&store(&service, &lfp(2, 0))));
    service.process.terminate();
    // The system kills a process that writes a file of over 4,800 blocks, as the fatal job does.
    let mut limited = without_settings(Command::new("sh"));
    limited.args(["-c", "ulimit -c 0; ulimit -f 4800; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_gpcsd")]);
    let service = Service::start_as(limited, folder, &[]);
    let fatal = service.wait(&fatal);
    assert_eq!((&fatal["status"], &fatal["attempts"]), (&json!("failed"), &json!(3)));
    assert!(fatal["error"]["detail"].as_str().unwrap().contains("started 3 times"));
    assert_eq!(service.wait(&harmless)["status"], "succeeded");
    eventually("its files are gone", || array_files(&service).len() == 1);
}

#[test]
#[ignore = "needs the small disk that tests/backends.sh mounts"]
fn a_full_disk_refuses_new_work_loses_nothing_and_is_cured_by_deleting() {
    let disk = std::path::PathBuf::from(std::env::var("TEST_SMALL_DISK").unwrap());
    let mut service = Service::start_in(Arc::new(TempDir::new_in(&disk).unwrap()), &[]);
    let (kept_id, spare_id) = (store(&service, &lfp(100, 0)), store(&service, &lfp(1000, 1)));
    let mut filler = tempfile::tempfile_in(&disk).unwrap();
    let mut fill = |leave_bytes: u64| {
        while filler.write_all(&[1; 4096]).is_ok() {}
        filler.set_len(filler.metadata().unwrap().len() - leave_bytes).unwrap();
        std::io::Seek::seek(&mut filler, std::io::SeekFrom::End(0)).unwrap();
    };
    let assert_full = |reply| assert_problem(reply, 507, "storage_full", "delete");

    // There is room to accept and start the job, but not for its result.
    fill(200_000);
    assert_eq!(service.wait(&service.submit("predictions", quick(&kept_id)))["error"]["code"], "storage_full");
    // The disk runs out at each stage of an upload in turn: the body, the array, the commit.
    let mut stored = vec![];
    for pages in 0..24 {
        fill(pages * 4096);
        match service.post_bytes(UPLOAD, npy(&lfp(8, pages))) {
            reply if reply.status == 201 => stored.push((reply.ok(), pages)),
            reply => assert_full(reply),
        }
    }
    assert!((1..20).contains(&stored.len()));
    assert_eq!(
        (listed(&service, "recordings").len(), array_files(&service).len()),
        (2 + stored.len(), 2 + stored.len())
    );

    fill(0);
    assert_full(service.post("/v1/predictions", quick(&kept_id)));
    service.restart();
    fill(0);
    assert!(stored.iter().all(|(recording, seed)| service.lfp(id(recording)) == lfp(8, *seed)));
    assert_eq!(service.delete(&format!("/v1/recordings/{spare_id}")).status, 204);
    assert_csd_of(&service, &service.run("predictions", quick(&kept_id)), &lfp(100, 0));
    printed(service.command(&["check"]));

    // After a graceful stop SQLite has no log, and needs room for one before it can read.
    service.process.terminate();
    fill(0);
    service.restart();
    assert_eq!(service.lfp(&kept_id), lfp(100, 0));
}
