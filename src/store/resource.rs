//! What probes, recordings, jobs and batches have in common: ids, owners and pages.

use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Row};

use super::database::{Statement, Transaction, sql};
use super::{Store, blocking};
use crate::budget::{Held, SMALL_BYTES, Share};
use crate::domain::{Code, Error, Result};

/// The memory that one page may take, unless its first row needs more.
const PAGE_BYTES: u64 = 64_000_000;
const BRIEF_REQUEST_BYTES: usize = 10_000;

/// An id that sorts after those made before it.
pub fn new_id(prefix: &str) -> String {
    format!("{prefix}_{}", uuid::Uuid::now_v7().simple())
}

/// A kind of resource.
#[derive(Clone, Copy)]
pub enum Table {
    Probes,
    Recordings,
    Jobs,
    Batches,
}

impl Table {
    /// For one row, and for the table and its route.
    pub(super) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Probes => ("probe", "probes"),
            Self::Recordings => ("recording", "recordings"),
            Self::Jobs => ("job", "jobs"),
            Self::Batches => ("batch", "batches"),
        }
    }

    /// The condition that a row was made automatically, and that nothing uses it.
    pub(super) fn is_left_over(self) -> &'static str {
        match self {
            Self::Probes => {
                "is_automatic = 1 AND NOT EXISTS (SELECT 1 FROM recordings WHERE probe_id = probes.id) \
                 AND NOT EXISTS (SELECT 1 FROM job_inputs WHERE input_id = probes.id)"
            }
            Self::Jobs => {
                "is_automatic = 1 AND is_pinned = 0 AND NOT EXISTS (SELECT 1 FROM job_inputs WHERE input_id = jobs.id)"
            }
            Self::Recordings | Self::Batches => "1 = 0",
        }
    }

    fn missing(self, id: &str) -> Error {
        let ((one, all), id) = (self.names(), id.chars().take(100).collect::<String>());
        Error::new(Code::NotFound, format!("there is no {one} {id:?}; GET /v1/{all} lists those that there are"))
    }

    /// PostgreSQL takes no NUL in text, and no id has one.
    fn key(self, id: &str) -> Result<&str> {
        if id.contains('\0') { Err(self.missing(id)) } else { Ok(id) }
    }

    /// Selects the columns that its records are read from.
    fn select(self, form: Form) -> String {
        let columns = match (self, form) {
            (Self::Jobs, Form::Whole) => "jobs.*".into(),
            (Self::Jobs, Form::Brief) => format!(
                "id, owner, created_ms, kind, batch_id, status, attempts, started_ms, finished_ms, document, \
                 is_pinned, slurm_id, slurm_reason, \
                 CASE WHEN octet_length(request) <= {BRIEF_REQUEST_BYTES} THEN request END AS request, \
                 CAST(NULL AS TEXT) AS result"
            ),
            _ => return format!("SELECT * FROM {}", self.names().1),
        };
        format!("SELECT {columns}, queue.progress FROM jobs LEFT JOIN queue ON queue.job_id = jobs.id")
    }

    /// The memory that a row takes on its way to a client, which the database knows without reading it. A document
    /// grows manyfold when it is parsed. A request and a result are only copied.
    fn weight(self, form: Form) -> String {
        let length = |column: &str| format!("CAST(COALESCE(octet_length({column}), 0) AS BIGINT)");
        match (self, form) {
            (Self::Jobs, Form::Whole) => {
                format!("16 * {} + 4 * ({} + {})", length("document"), length("request"), length("result"))
            }
            _ => format!("16 * {}", length("document")),
        }
    }

    fn select_one(self, form: Form, id: &str, condition: &str) -> Result<Statement> {
        Ok(sql!(AssertSqlSafe(format!("{} WHERE id = $1 {condition}", self.select(form))), self.key(id)?))
    }
}

/// How much of a job is read. In brief it has no result, and its request only if that is short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Whole,
    Brief,
}

/// The columns that every resource has.
#[derive(Clone, Debug)]
pub struct Header {
    pub id: String,
    pub owner: String,
    pub created_ms: i64,
}

impl Header {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self { id: row.try_get("id")?, owner: row.try_get("owner")?, created_ms: row.try_get("created_ms")? })
    }
}

/// Who asks for a change.
#[derive(Clone, Debug)]
pub struct Actor {
    /// The name of a token, or empty on a server without tokens.
    pub name: String,
    pub is_admin: bool,
    /// Tells that token from an earlier one of the same name.
    pub token_hash: Option<String>,
}

impl Store {
    /// Waits for the memory that a row needs.
    pub(super) async fn room_for(&self, table: Table, form: Form, id: &str) -> Result<Share> {
        let weigh = format!("SELECT {} FROM {} WHERE id = $1", table.weight(form), table.names().1);
        let weight = self.database.number(sql!(AssertSqlSafe(weigh), table.key(id)?)).await?;
        self.budget.take(weight.ok_or_else(|| table.missing(id))?).await
    }

    pub(super) async fn record<T: Send + 'static>(
        &self,
        table: Table,
        form: Form,
        id: &str,
        read: fn(&AnyRow) -> Result<T>,
    ) -> Result<Held<T>> {
        let if_small = format!("AND {} <= {SMALL_BYTES}", table.weight(form));
        if let Some(row) = self.database.first(table.select_one(form, id, &if_small)?).await? {
            return Ok(self.budget.nothing().hold(read(&row)?));
        }
        let share = self.room_for(table, form, id).await?;
        let row = self.database.first(table.select_one(form, id, "")?).await?.ok_or_else(|| table.missing(id))?;
        blocking(move || Ok(share.hold(read(&row)?))).await
    }
}

impl Transaction<'_> {
    /// A job is read in brief.
    pub(super) async fn row(&mut self, table: Table, id: &str) -> Result<AnyRow> {
        self.first(table.select_one(Form::Brief, id, "")?).await?.ok_or_else(|| table.missing(id))
    }

    /// Fails unless the resource exists and `actor` may change it.
    pub(super) async fn require_owner(&mut self, table: Table, id: &str, actor: &Actor) -> Result<()> {
        let (one, all) = table.names();
        let select = AssertSqlSafe(format!("SELECT owner FROM {all} WHERE id = $1"));
        let owner = self.texts(sql!(select, table.key(id)?)).await?.pop().ok_or_else(|| table.missing(id))?;
        if actor.is_admin || owner == actor.name {
            return Ok(());
        }
        let owner = if owner.is_empty() { "was made without a token".into() } else { format!("belongs to {owner:?}") };
        Err(Error::new(Code::Forbidden, format!("{one} {id} {owner}; only its owner or an admin may change it")))
    }
}

/// Which page of a list, newest first.
#[derive(Clone, Debug)]
pub struct Listing {
    /// Only ids below this.
    pub before: Option<String>,
    pub limit: usize,
    pub owner: Option<String>,
    pub form: Form,
}

pub struct Page<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

impl Store {
    /// Each filter is a condition that ends where its value goes, with a `?`. A page of long rows ends early.
    pub(super) async fn page<T: Send + 'static>(
        &self,
        table: Table,
        listing: &Listing,
        filters: &[(&'static str, Option<&str>)],
        read: fn(&AnyRow) -> Result<T>,
    ) -> Result<Held<Page<T>>> {
        let common = [("id < ?", listing.before.as_deref()), ("owner = ?", listing.owner.as_deref())];
        let (mut conditions, mut values) = (format!("NOT ({})", table.is_left_over()), Vec::new());
        for (condition, value) in common.iter().chain(filters) {
            if let Some(value) = value {
                values.push(*value);
                conditions += &format!(" AND {}", condition.replace('?', &format!("${}", values.len())));
            }
        }
        let bound = |text: String, more: &[String]| {
            let values = values.iter().copied().chain(more.iter().map(String::as_str));
            values.fold(sql!(AssertSqlSafe(text)), |statement, value| statement.bind(value))
        };
        let (weight, all, limit) = (table.weight(listing.form), table.names().1, listing.limit + 1);
        let weigh = format!("SELECT id, {weight} FROM {all} WHERE {conditions} ORDER BY id DESC LIMIT {limit}");
        let weighed = self.database.all(bound(weigh, &[])).await?;

        let (mut ids, mut bytes) = (Vec::<String>::new(), 0);
        for row in weighed.iter().take(listing.limit) {
            let with_row = bytes + row.try_get::<i64, _>(1)?.unsigned_abs();
            if with_row > PAGE_BYTES.min(self.budget.total_bytes() / 4) && !ids.is_empty() {
                break;
            }
            ids.push(row.try_get(0)?);
            bytes = with_row;
        }
        let next_cursor = ids.last().filter(|_| ids.len() < weighed.len()).cloned();
        let share = self.budget.take(bytes).await?;
        let places: String = (1..=ids.len()).map(|place| format!(", ${}", values.len() + place)).collect();
        let select =
            format!("{} WHERE {conditions} AND id IN (''{places}) ORDER BY id DESC", table.select(listing.form));
        let rows = self.database.all(bound(select, &ids)).await?;
        blocking(move || Ok(share.hold(Page { items: rows.iter().map(read).collect::<Result<_>>()?, next_cursor })))
            .await
    }
}
