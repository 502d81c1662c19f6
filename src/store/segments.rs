//! The rows that name an array's segments.

use std::sync::atomic::Ordering;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sqlx::Row;
use sqlx::any::AnyRow;

use super::arrays::{Place, Segment};
use super::database::{Transaction, from_json, sql, to_json};
use super::{Draft, Precision, Store, StoredArray, blocking};
use crate::budget::Held;
use crate::domain::{Code, Error, Result};

pub(super) fn segment_of(row: &AnyRow) -> Result<Segment> {
    let place = match row.try_get("file")? {
        Some(name) => Place::File(name),
        // Text that is not base64 is damage, which the checksum reports.
        None => Place::Inline(STANDARD.decode(row.try_get::<String, _>("content")?).unwrap_or_default()),
    };
    Ok(Segment { layout: from_json(row, "layout")?, place })
}

impl Store {
    /// Starts an array, for the maker that [`Store::unfinished`] names.
    pub fn draft(&self, maker_id: &str, shape: Vec<usize>, precision: Precision) -> Result<Draft> {
        Draft::new(self.files.clone(), maker_id, shape, precision)
    }

    pub(super) async fn segments(&self, holder_id: &str, name: &str) -> Result<Held<Vec<Segment>>> {
        let weigh = "SELECT CAST(SUM(1000 + 3 * COALESCE(octet_length(content), 0)) AS BIGINT) FROM segments \
                     WHERE holder_id = $1 AND name = $2";
        let share = self.budget.take(self.database.number(sql!(weigh, holder_id, name)).await?.unwrap_or(0)).await?;
        let select = "SELECT layout, file, content FROM segments WHERE holder_id = $1 AND name = $2 ORDER BY number";
        let rows = self.database.all(sql!(select, holder_id, name)).await?;
        if rows.is_empty() {
            return Err(Error::new(Code::NotFound, format!("{holder_id} has been deleted")));
        }
        Ok(share.hold(rows.iter().map(segment_of).collect::<Result<_>>()?))
    }

    pub(super) fn join(&self, holder_id: &str, name: &str, segments: Held<Vec<Segment>>) -> StoredArray {
        StoredArray::new(self.files.clone(), format!("the array {name} of {holder_id}"), segments)
    }

    /// Frees the space of files that no row names any more. Any that is refused is an orphan, and is tried again later.
    pub(super) async fn remove_files(&self, names: Vec<String>) -> Result<()> {
        let (files, refused) = (self.files.clone(), self.refused_removals.clone());
        blocking(move || {
            let errors: Vec<Error> = names.iter().filter_map(|name| files.remove(name).err()).collect();
            refused.fetch_add(errors.len() as u64, Ordering::Relaxed);
            errors.first().map_or(Ok(()), |error| {
                let detail = format!(
                    "{} of {} array files could not be removed, and still take space ({error})",
                    errors.len(),
                    names.len()
                );
                Err(Error::new(Code::Unavailable, detail))
            })
        })
        .await
    }
}

impl Transaction<'_> {
    /// Adds a segment to the end of an array.
    pub(super) async fn add_segment(&mut self, holder_id: &str, name: &str, segment: &Segment) -> Result<()> {
        let Segment { layout, place } = segment;
        let (file, content) = match place {
            Place::File(name) => (Some(name.clone()), None),
            Place::Inline(bytes) => (None, Some(STANDARD.encode(bytes))),
        };
        let insert = "INSERT INTO segments (holder_id, name, number, bytes, layout, file, content) VALUES \
                      ($1, $2, (SELECT COUNT(*) FROM segments WHERE holder_id = $1 AND name = $2), $3, $4, $5, $6)";
        self.run(sql!(insert, holder_id, name, layout.bytes() as i64, to_json(layout)?, file, content)).await.map(drop)
    }
}
