//! Verifies a whole store.

use sqlx::Row;

use super::database::sql;
use super::segments::segment_of;
use super::upkeep::ORPHAN_AGE;
use super::{BatchRecord, Form, JobFilter, Listing, ProbeRecord, RecordingRecord, Store, blocking};
use crate::domain::{Code, Error, Result};

/// What a check of the whole store found.
#[derive(Debug, Default)]
pub struct Findings {
    pub segments: usize,
    pub bytes: u64,
    pub orphans: usize,
    pub faults: Vec<String>,
}

impl Store {
    /// Reads every row and every array, and changes nothing.
    pub async fn check(&self) -> Result<Findings> {
        let mut findings = Findings { orphans: self.orphans(Some(ORPHAN_AGE)).await?.len(), ..Findings::default() };
        if !self.is_shared() {
            let complaints = self.database.texts(sql!("PRAGMA integrity_check")).await?;
            findings.faults.extend(complaints.into_iter().filter(|complaint| complaint != "ok"));
        }
        findings.faults.extend(self.check_rows().await.err().map(|error| error.detail));
        for row in
            self.database.all(sql!("SELECT holder_id, name, number, bytes FROM segments ORDER BY 1, 2, 3")).await?
        {
            findings.segments += 1;
            findings.bytes += row.try_get::<i64, _>("bytes")? as u64;
            let checked = self.check_segment(row.try_get("holder_id")?, row.try_get("name")?, row.try_get("number")?);
            findings.faults.extend(checked.await.err().map(|error| error.detail));
        }
        Ok(findings)
    }

    async fn check_rows(&self) -> Result<()> {
        for row in self.database.all(sql!("SELECT * FROM probes")).await? {
            ProbeRecord::of(&row)?.probe()?;
        }
        for row in self.database.all(sql!("SELECT * FROM batches")).await? {
            BatchRecord::of(&row)?;
        }
        for row in self.database.all(sql!("SELECT * FROM recordings")).await? {
            let RecordingRecord { header, document } = RecordingRecord::of(&row)?;
            let is_whole = self.lfp(&header.id, document.trials).await.is_ok_and(|(_, sum)| sum == document.checksum);
            if !is_whole && self.recording(&header.id).await.is_ok() {
                return Err(Error::new(Code::DamagedStorage, format!("{} has lost some of its trials", header.id)));
            }
        }
        let mut listing = Listing { before: None, limit: 100, owner: None, form: Form::Whole };
        loop {
            let page = self.jobs(&listing, &JobFilter::default()).await?.value;
            for job in &page.items {
                for name in job.document.arrays.keys() {
                    if self.job_array(job, name).await.is_err() && self.job(&job.header.id, Form::Brief).await.is_ok() {
                        let detail = format!("{} has lost its array {name}", job.header.id);
                        return Err(Error::new(Code::DamagedStorage, detail));
                    }
                }
            }
            let Some(cursor) = page.next_cursor else { return Ok(()) };
            listing.before = Some(cursor);
        }
    }

    /// A segment that is deleted meanwhile is no fault.
    async fn check_segment(&self, holder_id: &str, name: &str, number: i64) -> Result<()> {
        let select = "SELECT layout, file, content FROM segments WHERE holder_id = $1 AND name = $2 AND number = $3";
        let Some(row) = self.database.first(sql!(select, holder_id, name, number)).await? else { return Ok(()) };
        let (segment, files) = (segment_of(&row)?, self.files.clone());
        let array = self.join(holder_id, name, self.budget.nothing().hold(vec![segment.clone()]));
        let verified = blocking(move || {
            // It is the bucket's copy that must be sound, and a check should not fill the cache.
            let drop_cached = || segment.file().into_iter().for_each(|name| files.distrust(name));
            drop_cached();
            let verified = array.verify(0..segment.layout.values());
            drop_cached();
            verified
        });
        match verified.await {
            Err(_) if self.database.first(sql!(select, holder_id, name, number)).await?.is_none() => Ok(()),
            verified => verified,
        }
    }
}
