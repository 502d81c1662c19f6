//! Users' text: how long it may be, and how it is shown.

use super::{Code, Error, Result};

/// A name, which a resource has once.
pub const MAX_NAME_BYTES: usize = 1000;
/// A label, which is repeated for each trial, position or pair: a condition, a layer, a region or a group.
pub const MAX_LABEL_BYTES: usize = 200;
/// The trials of one recording that have labels, and all those labels together.
const MAX_LABELLED_TRIALS: usize = 1_000_000;
const MAX_CONDITIONS_BYTES: usize = 16_000_000;

/// Fails if the argument `name` holds a longer text than this.
pub fn require_short(name: &str, text: &str, most_bytes: usize) -> Result<()> {
    if text.len() <= most_bytes {
        return Ok(());
    }
    let (start, bytes) = (text.chars().take(40).collect::<String>(), text.len());
    let detail = format!("{name} is {start:?}…, of {bytes} bytes, and the limit is {most_bytes}; shorten it");
    Err(Error::new(Code::TooLarge, detail))
}

/// Fails unless a new recording may have these condition labels.
pub fn require_conditions<'a>(labels: impl Iterator<Item = &'a String> + Clone) -> Result<()> {
    labels.clone().try_for_each(|label| require_short("a condition", label, MAX_LABEL_BYTES))?;
    require_few_conditions(labels)
}

/// Fails if they are too many for one recording, or too long together.
pub fn require_few_conditions<'a>(labels: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut total_bytes = 0;
    for (trial, label) in labels.enumerate() {
        total_bytes += label.len();
        if trial >= MAX_LABELLED_TRIALS || total_bytes > MAX_CONDITIONS_BYTES {
            let detail = format!(
                "a recording may have {MAX_LABELLED_TRIALS} labelled trials, with {MAX_CONDITIONS_BYTES} bytes of labels \
                 in all, and trial {trial} is past that; give shorter labels, or split the recording"
            );
            return Err(Error::new(Code::TooLarge, detail));
        }
    }
    Ok(())
}

/// The text on one line, with all that a terminal would obey written as JSON writes it.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        // Beside the controls, these end a line or turn the direction of writing.
        let is_obeyed = letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match letter {
            '\n' => shown.push_str("\\n"),
            _ if is_obeyed => shown.push_str(&format!("\\u{:04x}", u32::from(letter))),
            _ => shown.push(letter),
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::*;

    #[test]
    fn conditions_are_held_to_each_limit_on_both_sides_of_it() {
        let fits = |bytes: usize, trials: usize| require_conditions(repeat_n(&"x".repeat(bytes), trials)).is_ok();
        assert!(fits(200, 80_000) && fits(16, 1_000_000));
        assert!(!fits(201, 1) && !fits(200, 80_001) && !fits(0, 1_000_001));
    }

    #[test]
    fn printable_text_keeps_its_letters_and_is_the_same_text_in_json() {
        let text = "µ層\n\r\x1b[31m\u{9b}\u{7f}\u{2028}\u{202e}";
        let shown = printable(text);
        assert!(shown.strip_prefix("µ層").unwrap().bytes().all(|byte| byte.is_ascii_graphic()));
        assert_eq!(serde_json::from_str::<String>(&format!("\"{shown}\"")).unwrap(), text);
    }
}
