//! What pages of other sites can and cannot read.

use serde_json::json;

use crate::fixtures::{assert_problem, job_path, lfp, quick, store};
use crate::harness::{Api, Service, eventually, id};

fn key(api: &Api, resource: &str, query: &str) -> String {
    api.get(&format!("{resource}/link?{query}")).ok()["key"].as_str().unwrap().into()
}

#[test]
fn a_key_reads_one_resource_until_it_expires_or_its_token_is_revoked() {
    let service = Service::start();
    let recording_id = store(&service, &lfp(2, 0));
    let [job, other] =
        [recording_id.clone(), store(&service, &lfp(2, 1))].map(|id| service.run("predictions", quick(&id)));
    let (path, reader) = (job_path(&job), service.with_token(&service.token("reader", "read")));
    let (key, brief) = (key(&reader, &path, ""), key(&reader, &path, "seconds=1"));
    for route in ["?", "/figure?format=svg&", "/events?", "/arrays/csd?", "/methods?"] {
        let [with, without] =
            [format!("key={key}"), String::new()].map(|end| service.get(&format!("{path}{route}{end}")));
        assert_eq!([with.status, without.status], [200, 401], "{route}");
    }
    for elsewhere in
        [job_path(&other), format!("{path}/link"), format!("/v1/recordings/{recording_id}"), "/v1/jobs".into()]
    {
        assert_problem(service.get(&format!("{elsewhere}?key={key}")), 401, "unauthorized", "not for this resource");
    }
    assert_eq!(service.get(&format!("{path}/figure?beside={}&key={key}", id(&other))).status, 403);
    assert_problem(service.delete(&format!("{path}?key={key}")), 403, "forbidden", "only read");
    assert_problem(service.post(&format!("{path}/cancel?key={key}"), json!({})), 403, "forbidden", "only read");
    assert_problem(reader.get(&format!("{path}/link?seconds=86401")), 422, "invalid_argument", "seconds");

    let [name, _, signature] = brief.split('.').collect::<Vec<_>>()[..] else { panic!("{brief}") };
    for forged in [format!("{name}.99999999999.{signature}"), format!(".99999999999.{signature}"), "x".into()] {
        assert_eq!(service.get(&format!("{path}?key={forged}")).status, 401);
    }
    eventually("the key expires", || service.get(&format!("{path}?key={brief}")).text().contains("has expired"));
    assert!(service.command(&["token", "revoke", "reader"]).status.success());
    service.token("reader", "read");
    assert_problem(service.get(&format!("{path}?key={key}")), 401, "unauthorized", "revoked");
}

#[test]
fn a_key_from_before_there_were_tokens_ends_with_the_first() {
    let service = Service::start();
    let path = format!("/v1/recordings/{}", store(&service, &lfp(2, 0)));
    let figure = format!("{path}/figure?key={}", key(&service, &path, ""));
    assert_eq!(service.with_header("sec-fetch-site", "cross-site").get(&figure).status, 200);
    service.token("first", "read");
    assert_eq!(service.get(&figure).status, 401);
}

#[test]
fn a_referer_lets_a_named_site_read_and_no_other() {
    let service = Service::with(&["--cors-origin", "https://lab.example.org"]);
    let path = format!("/v1/recordings/{}", store(&service, &lfp(2, 0)));
    let page = service.with_header("sec-fetch-site", "cross-site");
    for (referer, status) in [
        ("https://lab.example.org/", 200),
        ("https://lab.example.org/rig/2?x=1", 200),
        ("https://lab.example.org.example.com/", 403),
        ("https://lab.example.org:444/", 403),
        ("http://lab.example.org/", 403),
        ("https://example.com/https://lab.example.org/", 403),
    ] {
        assert_eq!(page.with_header("referer", referer).get(&format!("{path}/figure")).status, status, "{referer}");
    }
    let named = page.with_header("referer", "https://lab.example.org/");
    assert_eq!(
        [named.delete(&path), named.with_header("origin", "https://example.com").get(&path)].map(|reply| reply.status),
        [403; 2]
    );
    assert_problem(page.get(&path), 403, "forbidden", "Referer");
}

#[test]
fn a_stream_that_has_ended_is_not_opened_again() {
    let service = Service::start();
    let events = job_path(&service.run("predictions", quick(&store(&service, &lfp(2, 0))))) + "/events";
    let stream = service.get(&events).text();
    assert!(stream.starts_with("data: {") && stream.ends_with("}\n\nid: ended\n\n"), "{stream}");
    assert_eq!(service.with_header("last-event-id", "ended").get(&events).status, 204);
}
