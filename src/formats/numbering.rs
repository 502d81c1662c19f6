//! What the names of channels suggest of their order along the probe.

use serde_json::json;

use super::UploadOptions;
use super::refusal::quoted;
use super::source::Source;
use crate::domain::Action;

/// The text before a name's last number, that number, and the text after it. These sort `ch2` before `ch10`.
pub type Numbered<'a> = (&'a str, u64, &'a str);

pub fn numbered(name: &str) -> Option<Numbered<'_>> {
    let (front, after) = name.split_at(name.rfind(|c: char| c.is_ascii_digit())? + 1);
    let before = front.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((before, front[before.len()..].parse().ok()?, after))
}

impl Source {
    /// Warns if the electrodes, which the file calls `names`, are not numbered one after another.
    pub fn doubt_numbering<'a>(&mut self, names: impl Iterator<Item = &'a str>, options: &UploadOptions) {
        if options.spacing_um.is_none() || options.channel_map.is_some() {
            return;
        }
        let Some(mut numbered) = names.map(|name| Some((numbered(name)?, name))).collect::<Option<Vec<_>>>() else {
            return;
        };
        numbered.sort_unstable();
        // Even steps may be depths, or every fourth contact.
        let pairs = numbered.windows(2).filter(|pair| pair[0].0.0 == pair[1].0.0);
        let step = |pair: &[(Numbered, &str)]| pair[1].0.1 - pair[0].0.1;
        let usual = pairs.clone().map(step).min().unwrap_or_default().max(1);
        if let Some(pair) = pairs.into_iter().find(|pair| step(pair) > usual) {
            let detail = format!(
                "the file has no channel between {} and {}, and spacing_um left no room for one; if the probe has \
                 contacts there, give channel_map with -1 for each",
                quoted(pair[0].1),
                quoted(pair[1].1)
            );
            self.notes.advise(
                "channels_missing",
                detail,
                [Action::Read.asking("Read with a wiring", &["channel_map"])],
            );
        }
    }

    /// Warns if `keys`, one for each electrode, would put them in another order. `cause` says what the keys are.
    pub fn doubt_order<K: Ord>(&mut self, keys: &[K], cause: &str, options: &UploadOptions) {
        if keys.is_sorted() || keys.len() != self.channels.len() || options.channel_map.is_some() {
            return;
        }
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by_key(|&electrode| &keys[electrode]);
        let columns: Vec<String> = order.iter().map(|&electrode| self.channels[electrode].column.to_string()).collect();
        let detail = format!(
            "{cause}, and the channels were kept in the file's order; if the probe follows those numbers, give channel_map={}",
            columns.join(",")
        );
        self.notes.advise(
            "channels_out_of_order",
            detail,
            [Action::Read.setting("Sort them by their numbers", json!({"channel_map": columns.join(",")}))],
        );
    }
}
