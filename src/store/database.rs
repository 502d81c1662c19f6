//! SQLite or PostgreSQL behind one set of statements.
//!
//! Writers take turns on both, so a transaction can check and then act without a race.

use std::path::Path;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sqlx::any::{AnyArguments, AnyPoolOptions, AnyRow};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::postgres::PgListener;
use sqlx::{Any, AnyConnection, AnyPool, Connection, Executor, Row, SqlStr};
use tokio::sync::broadcast;
use tokio_util::task::AbortOnDropHandle;

use crate::domain::{Code, Error, Result};

/// The name and the SQL of each format, from version 1. A released one never changes, since stores hold its checksum.
/// `sqlx::migrate!` would list them, but it builds sqlx and sixty other crates a second time.
const FORMATS: &[(&str, &str)] = &[
    ("first format", include_str!("../../migrations/0001_first_format.sql")),
    ("descriptions", include_str!("../../migrations/0002_descriptions.sql")),
    ("upkeep", include_str!("../../migrations/0003_upkeep.sql")),
];

const SQLITE_SESSION: &str = "PRAGMA busy_timeout = 20000; PRAGMA foreign_keys = ON";
const SQLITE_FILE: &str = "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8388608";
/// A process that hangs while it is the writer loses its connection, so that the others go on.
const POSTGRES_WRITER: &str = "SET idle_in_transaction_session_timeout = '10s'; SET client_min_messages = warning";
/// Waits for the turn to write, then reads the one clock that all machines share.
const POSTGRES_TURN: &str = "SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT) \
                             FROM pg_advisory_xact_lock(hashtext('gpcsd ' || current_schema()))";
const POSTGRES_CHANNEL: &str = "gpcsd";
const PATIENCE: Duration = Duration::from_secs(20);

/// A statement with its arguments bound.
pub type Statement = sqlx::query::Query<'static, Any, AnyArguments>;

macro_rules! sql {
    ($text:expr $(, $argument:expr)* $(,)?) => { sqlx::query::<sqlx::Any>($text)$(.bind($argument))* };
}
pub(super) use sql;

/// News of a commit, by this process or another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    /// There is work in the queue.
    Queued,
    /// This job started, or made progress.
    Advanced(String),
    /// This job or batch ended or was deleted.
    Ended(String),
}

/// Whether a commit waits for the disk.
#[derive(Clone, Copy)]
pub enum Durability {
    /// It survives a power cut. All that a client is told is of this kind.
    Synced,
    /// It survives a crash of the process. Enough for leases and progress.
    Buffered,
}

pub struct Database {
    readers: AnyPool,
    writer: AnyPool,
    changes: broadcast::Sender<Change>,
    /// Relays the changes of all processes. Only PostgreSQL has one.
    _listener: Option<AbortOnDropHandle<()>>,
    is_postgres: bool,
}

impl Database {
    pub async fn sqlite(file: &Path) -> Result<Self> {
        let url = sqlite_url(file, "rwc");
        let writer = connect(&url, 1, &[SQLITE_SESSION, SQLITE_FILE]).await.map_err(|e| e.within(file.display()))?;
        migrate(&writer).await?;
        let readers = connect(&url, 4, &[SQLITE_SESSION]).await?;
        Ok(Self { readers, writer, changes: broadcast::channel(1024).0, _listener: None, is_postgres: false })
    }

    pub async fn postgres(url: &str) -> Result<Self> {
        if !["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme)) {
            return Err(Error::invalid("--database-url must start with postgres://; leave it out to use SQLite"));
        }
        let unreachable = |error: Error| Error::new(error.code, format!("cannot use --database-url: {error}"));
        let writer = connect(url, 1, &[POSTGRES_WRITER]).await.map_err(unreachable)?;
        migrate(&writer).await?;
        let mut listener = PgListener::connect(url).await?;
        listener.listen(POSTGRES_CHANNEL).await?;
        let changes = broadcast::channel(1024).0;
        let listener = AbortOnDropHandle::new(tokio::spawn(relay(listener, changes.clone())));
        Ok(Self { readers: connect(url, 4, &[]).await?, writer, changes, _listener: Some(listener), is_postgres: true })
    }

    /// One connection that cannot write, made when it is first needed, to PostgreSQL or else to the file.
    pub fn reading(postgres_url: Option<&str>, file: &Path) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (url, set_up): (_, &[_]) = match postgres_url {
            Some(url) => (url.into(), &["SET default_transaction_read_only = on"]),
            None => (sqlite_url(file, "rw"), &[SQLITE_SESSION, "PRAGMA query_only = ON"]),
        };
        let (readers, changes) = (pool_options(&url, 1, set_up).connect_lazy(&url)?, broadcast::channel(1).0);
        Ok(Self { writer: readers.clone(), readers, changes, _listener: None, is_postgres: postgres_url.is_some() })
    }

    pub fn is_postgres(&self) -> bool {
        self.is_postgres
    }

    /// Changes can be missed, so whoever waits on them also looks now and then.
    pub fn changes(&self) -> broadcast::Receiver<Change> {
        self.changes.subscribe()
    }

    pub async fn all(&self, statement: Statement) -> Result<Vec<AnyRow>> {
        Ok(statement.fetch_all(&self.readers).await?)
    }

    pub async fn first(&self, statement: Statement) -> Result<Option<AnyRow>> {
        Ok(self.all(statement).await?.into_iter().next())
    }

    /// The first column of every row.
    pub async fn texts(&self, statement: Statement) -> Result<Vec<String>> {
        self.all(statement).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    /// The count or size in the first column of the first row, unless there is none or it is null.
    pub async fn number(&self, statement: Statement) -> Result<Option<u64>> {
        let number = self.first(statement).await?.map(|row| row.try_get::<Option<i64>, _>(0)).transpose()?;
        Ok(number.flatten().map(i64::unsigned_abs))
    }

    /// A view of one moment, which does not hold up writers.
    pub async fn snapshot(&self) -> Result<sqlx::Transaction<'static, Any>> {
        let begin = if self.is_postgres() { "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" } else { "BEGIN" };
        Ok(self.readers.begin_with(begin).await?)
    }

    pub async fn write(&self, durability: Durability) -> Result<Transaction<'_>> {
        // Under a stricter level the snapshot would be taken before the wait for the turn, and miss the last writer's rows.
        let begin = match (self.is_postgres(), durability) {
            (true, Durability::Synced) => "BEGIN ISOLATION LEVEL READ COMMITTED",
            (true, Durability::Buffered) => "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off",
            (false, Durability::Synced) => "PRAGMA synchronous = FULL; BEGIN IMMEDIATE",
            (false, Durability::Buffered) => "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE",
        };
        let mut inner = self.writer.begin_with(begin).await?;
        let now_ms = if self.is_postgres() {
            sql!(POSTGRES_TURN).fetch_one(&mut *inner).await?.try_get(0)?
        } else {
            chrono::Utc::now().timestamp_millis()
        };
        Ok(Transaction { database: self, inner, now_ms, changes: Vec::new() })
    }

    /// Folds SQLite's log into its file.
    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

/// The turn to write. Dropping it undoes its statements.
pub struct Transaction<'a> {
    database: &'a Database,
    inner: sqlx::Transaction<'static, Any>,
    changes: Vec<Change>,
    pub now_ms: i64,
}

impl Transaction<'_> {
    pub fn is_shared(&self) -> bool {
        self.database.is_postgres()
    }

    /// Gives the number of rows changed.
    pub async fn run(&mut self, statement: Statement) -> Result<u64> {
        Ok(statement.execute(&mut *self.inner).await?.rows_affected())
    }

    pub async fn all(&mut self, statement: Statement) -> Result<Vec<AnyRow>> {
        Ok(statement.fetch_all(&mut *self.inner).await?)
    }

    pub async fn first(&mut self, statement: Statement) -> Result<Option<AnyRow>> {
        Ok(self.all(statement).await?.into_iter().next())
    }

    /// The first column of every row.
    pub async fn texts(&mut self, statement: Statement) -> Result<Vec<String>> {
        self.all(statement).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    /// The first column of the first row, unless there is none or it is null.
    pub async fn number(&mut self, statement: Statement) -> Result<Option<i64>> {
        Ok(self.first(statement).await?.map(|row| row.try_get::<Option<i64>, _>(0)).transpose()?.flatten())
    }

    /// Tells those who wait, once this has committed.
    pub fn announce(&mut self, change: Change) {
        self.changes.push(change);
    }

    pub async fn commit(mut self) -> Result<()> {
        if self.database.is_postgres() {
            for change in std::mem::take(&mut self.changes) {
                self.run(sql!("SELECT 1 FROM pg_notify($1, $2)", POSTGRES_CHANNEL, to_json(&change)?)).await?;
            }
        }
        self.inner.commit().await?;
        for change in self.changes {
            // Sending fails only when nobody is waiting.
            self.database.changes.send(change).ok();
        }
        Ok(())
    }
}

fn sqlite_url(file: &Path, mode: &str) -> String {
    let path: String = form_urlencoded::byte_serialize(file.as_os_str().as_encoded_bytes()).collect();
    format!("sqlite:{}?mode={mode}", path.replace('+', "%20"))
}

fn pool_options(url: &str, connections: u32, set_up: &'static [&'static str]) -> AnyPoolOptions {
    let options = AnyPoolOptions::new().max_connections(connections).test_before_acquire(!url.starts_with("sqlite"));
    options.acquire_timeout(PATIENCE).after_connect(move |connection, _| Box::pin(prepare(connection, set_up)))
}

async fn connect(url: &str, connections: u32, set_up: &'static [&'static str]) -> Result<AnyPool> {
    sqlx::any::install_default_drivers();
    // A pool would hide why it cannot connect, and try until its time is up.
    let first = tokio::time::timeout(PATIENCE, AnyConnection::connect(url)).await;
    let mut first = first.map_err(|_| sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()))??;
    let prepared = prepare(&mut first, set_up).await;
    let pool = async { prepared.map(|()| pool_options(url, connections, set_up))?.connect(url).await }.await;
    first.close().await?;
    Ok(pool?)
}

async fn prepare(connection: &mut AnyConnection, set_up: &'static [&'static str]) -> sqlx::Result<()> {
    for &statements in set_up {
        connection.execute(statements).await?;
    }
    Ok(())
}

async fn migrate(writer: &AnyPool) -> Result<()> {
    let migration = |(version, &(name, sql)): (i64, &(&'static str, _))| {
        Migration::new(version, name.into(), MigrationType::Simple, SqlStr::from_static(sql), false)
    };
    let migrator = Migrator::with_migrations((1..).zip(FORMATS).map(migration).collect());
    migrator.run(writer).await.map_err(|error| match error {
        MigrateError::VersionMissing(version) => Error::new(
            Code::Conflict,
            format!(
                "the store is in format {version} and this gpcsd reads formats up to {}; use a newer gpcsd",
                FORMATS.len()
            ),
        ),
        MigrateError::Execute(error) => error.into(),
        error => Error::internal(error),
    })
}

async fn relay(mut listener: PgListener, changes: broadcast::Sender<Change>) {
    loop {
        match listener.recv().await {
            Ok(notice) => drop(serde_json::from_str(notice.payload()).map(|change| changes.send(change))),
            Err(error) => {
                tracing::warn!(%error, "lost the database's notifications; trying again");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

pub fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

pub fn from_json<T: DeserializeOwned>(row: &AnyRow, column: &str) -> Result<T> {
    serde_json::from_str(row.try_get(column)?).map_err(|error| {
        Error::new(Code::DamagedStorage, format!("a stored {column} cannot be read ({error}); run gpcsd check"))
    })
}

impl From<sqlx::Error> for Error {
    fn from(cause: sqlx::Error) -> Self {
        const SQLITE_FULL: &str = "13";
        const SQLITE_CANNOT_GROW_INDEX: &str = "4874";
        const SQLITE_CORRUPT: &str = "11";
        const SQLITE_NOT_A_DATABASE: &str = "26";
        const POSTGRES_DISK_FULL: &str = "53100";
        let code = cause.as_database_error().and_then(|error| error.code());
        match (&cause, code.as_deref()) {
            (_, Some(SQLITE_FULL | SQLITE_CANNOT_GROW_INDEX | POSTGRES_DISK_FULL)) => {
                std::io::Error::from(std::io::ErrorKind::StorageFull).into()
            }
            (_, Some(SQLITE_CORRUPT | SQLITE_NOT_A_DATABASE)) => {
                Self::new(Code::DamagedStorage, format!("the database is damaged ({cause}); restore a backup"))
            }
            (sqlx::Error::Io(error), _) if error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) => {
                Self::new(
                    Code::Unavailable,
                    format!("TLS to the database failed ({error}); check sslmode and sslrootcert in its URL"),
                )
            }
            // PostgreSQL is stopping, has crashed, is starting, has no connection to spare, or has dropped this one.
            (sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut | sqlx::Error::PoolClosed, _)
            | (_, Some("57P01" | "57P02" | "57P03" | "53300" | "25P03")) => {
                Self::new(Code::Unavailable, format!("the database does not answer ({cause}); try again"))
            }
            (sqlx::Error::Tls(_), _) => {
                Self::new(Code::Unavailable, format!("{cause}; check sslmode and sslrootcert in the database's URL"))
            }
            _ => Self::internal(cause),
        }
    }
}
