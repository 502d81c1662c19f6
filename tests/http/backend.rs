//! The PostgreSQL and the S3-compatible server that tests/backends.sh starts. While it runs, every service uses them.

use std::path::Path;
use std::process::Command;

use sqlx::{AnyConnection, AssertSqlSafe, Connection};

pub fn is_shared() -> bool {
    std::env::var("TEST_DATABASE_URL").is_ok()
}

pub fn schema(folder: &Path) -> String {
    format!("test_{:x}", xxhash_rust::xxh3::xxh3_64(folder.as_os_str().as_encoded_bytes()))
}

/// Of the schema that belongs to this test's folder.
pub fn shared_url(folder: &Path) -> Option<String> {
    let (url, schema) = (std::env::var("TEST_DATABASE_URL").ok()?, schema(folder));
    Some(format!("{url}?options=-csearch_path%3D{schema}&application_name={schema}"))
}

/// Points the command at that schema.
pub fn attach(command: &mut Command, folder: &Path) {
    let Some(url) = shared_url(folder) else { return };
    execute(&url, format!("CREATE SCHEMA IF NOT EXISTS {}", schema(folder)));
    command.env("GPCSD_DATABASE_URL", url);
    use_bucket(command, &std::env::var("AWS_ENDPOINT").unwrap());
}

/// Every address that the S3 client could call is on loopback.
pub fn use_bucket(command: &mut Command, endpoint: &str) {
    assert!(endpoint.starts_with("http://127.0.0.1:"), "{endpoint}");
    command.envs([
        ("GPCSD_ARRAY_STORE", "s3://gpcsd/tests"),
        ("AWS_ENDPOINT", endpoint),
        ("AWS_METADATA_ENDPOINT", endpoint),
        ("AWS_ALLOW_HTTP", "true"),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
        ("NO_PROXY", "127.0.0.1"),
    ]);
}

/// Runs a statement behind the service's back.
pub fn execute(url: &str, statement: String) {
    sqlx::any::install_default_drivers();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let mut connection = AnyConnection::connect(url).await.unwrap();
        sqlx::query(AssertSqlSafe(statement)).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
    });
}
