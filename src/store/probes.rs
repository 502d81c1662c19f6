//! Probes.

use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;

use super::database::{Durability, Transaction, from_json, sql, to_json};
use super::{Form, Header, Listing, Page, Stamp, Store, Table, new_id};
use crate::budget::Held;
use crate::domain::{Probe, ProbeSpec, Result, Warning};
use crate::formats::Report;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeDocument {
    pub spec: ProbeSpec,
    pub warnings: Vec<Warning>,
    pub report: Option<Report>,
}

pub struct ProbeRecord {
    pub header: Header,
    pub document: ProbeDocument,
}

impl ProbeRecord {
    pub(super) fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self { header: Header::of(row)?, document: from_json(row, "document")? })
    }

    pub fn probe(&self) -> Result<Probe> {
        Probe::new(self.document.spec.clone())
    }
}

impl Store {
    /// Gives its id.
    pub async fn add_probe(&self, stamp: &Stamp, document: &ProbeDocument) -> Result<String> {
        let id = new_id("probe");
        let mut transaction = self.database.write(Durability::Synced).await?;
        if let Some(earlier) = transaction.earlier_try(stamp, &id).await? {
            return Ok(earlier);
        }
        transaction.ensure_probe(&id, &stamp.actor.name, document, false).await?;
        transaction.commit().await?;
        Ok(id)
    }

    pub async fn probe(&self, id: &str) -> Result<Held<ProbeRecord>> {
        self.record(Table::Probes, Form::Whole, id, ProbeRecord::of).await
    }

    pub async fn probes(&self, listing: &Listing) -> Result<Held<Page<ProbeRecord>>> {
        self.page(Table::Probes, listing, &[], ProbeRecord::of).await
    }
}

impl Transaction<'_> {
    /// Stores the probe unless it is there.
    pub(super) async fn ensure_probe(
        &mut self,
        id: &str,
        owner: &str,
        document: &ProbeDocument,
        is_automatic: bool,
    ) -> Result<()> {
        let insert = "INSERT INTO probes (id, owner, created_ms, document, is_automatic) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
        self.run(sql!(insert, id, owner, self.now_ms, to_json(document)?, i64::from(is_automatic))).await.map(drop)
    }
}
