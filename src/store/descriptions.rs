//! Changing what is said of a recording, and finding it by that.

use super::database::{Durability, Transaction, sql, to_json};
use super::{Actor, Form, Listing, Page, RecordingRecord, Store, Table};
use crate::budget::Held;
use crate::domain::{Changes, Code, Description, Error, MAX_NAME_BYTES, Result, require_short};

/// Of tags, and of words.
const MAX_TERMS: usize = 20;

/// A recording must meet all of these.
#[derive(Clone, Debug, Default)]
pub struct RecordingFilter {
    /// Each is `name:value`, or a name alone for any value.
    pub tags: Vec<String>,
    /// Words, each to be found within its id, name, notes or tags, in either case.
    pub search: String,
    pub probe_id: Option<String>,
}

impl Store {
    pub async fn describe_recording(&self, actor: &Actor, id: &str, changes: Changes) -> Result<()> {
        let _share = self.room_for(Table::Recordings, Form::Whole, id).await?;
        let mut transaction = self.database.write(Durability::Synced).await?;
        transaction.require_owner(Table::Recordings, id, actor).await?;
        let mut document = RecordingRecord::of(&transaction.row(Table::Recordings, id).await?)?.document;
        document.description = changes.apply_to(document.description);
        transaction.run(sql!("UPDATE recordings SET document = $1 WHERE id = $2", to_json(&document)?, id)).await?;
        transaction.run(sql!("DELETE FROM recording_tags WHERE recording_id = $1", id)).await?;
        transaction.run(sql!("DELETE FROM recording_texts WHERE recording_id = $1", id)).await?;
        transaction.index(id, &document.description).await?;
        transaction.commit().await
    }

    pub async fn recordings(&self, listing: &Listing, filter: &RecordingFilter) -> Result<Held<Page<RecordingRecord>>> {
        const HAS_NAME: &str = "id IN (SELECT recording_id FROM recording_tags WHERE name = ?)";
        const HAS_TAG: &str = "id IN (SELECT recording_id FROM recording_tags WHERE name || ':' || value = ?)";
        const HAS_WORD: &str = "id IN (SELECT recording_id FROM recording_texts WHERE folded LIKE ? ESCAPE '!')";
        let patterns: Vec<String> = filter.search.to_lowercase().split_whitespace().map(containing).collect();
        require_short("search", &filter.search, MAX_NAME_BYTES)?;
        if patterns.len().max(filter.tags.len()) > MAX_TERMS {
            let detail = format!("a list takes {MAX_TERMS} tags and {MAX_TERMS} words of search at most; give fewer");
            return Err(Error::new(Code::TooLarge, detail));
        }
        let mut filters = vec![("probe_id = ?", filter.probe_id.as_deref())];
        filters
            .extend(filter.tags.iter().map(|tag| (if tag.contains(':') { HAS_TAG } else { HAS_NAME }, Some(&**tag))));
        filters.extend(patterns.iter().map(|pattern| (HAS_WORD, Some(&**pattern))));
        self.page(Table::Recordings, listing, &filters, RecordingRecord::of).await
    }

    /// Lets the recordings of format 1 be found by their names. One that cannot be read is left for `gpcsd check`.
    pub(super) async fn index_older_recordings(&self) -> Result<()> {
        let select =
            "SELECT id FROM recordings WHERE NOT EXISTS (SELECT 1 FROM recording_texts WHERE recording_id = id)";
        for some in self.database.texts(sql!(select)).await?.chunks(100) {
            let mut transaction = self.database.write(Durability::Buffered).await?;
            for id in some {
                let Some(row) = transaction.first(sql!("SELECT * FROM recordings WHERE id = $1", id)).await? else {
                    continue;
                };
                let description = RecordingRecord::of(&row).map(|record| record.document.description);
                transaction.index(id, &description.unwrap_or_default()).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }
}

/// The pattern of LIKE for any text that holds this word.
fn containing(word: &str) -> String {
    format!("%{}%", word.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}

impl Transaction<'_> {
    pub(super) async fn index(&mut self, id: &str, description: &Description) -> Result<()> {
        let mut lines = vec![id.to_owned()];
        lines.extend(description.name.iter().chain(&description.notes).cloned());
        for (name, value) in &description.tags {
            let insert =
                "INSERT INTO recording_tags (recording_id, name, value) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
            self.run(sql!(insert, id, name, value)).await?;
            lines.push(format!("{name}:{value}"));
        }
        // The name of a file may hold a NUL, which PostgreSQL does not take.
        let folded = lines.join("\n").to_lowercase().replace('\0', " ");
        let insert = "INSERT INTO recording_texts (recording_id, folded) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.run(sql!(insert, id, folded)).await.map(drop)
    }
}
