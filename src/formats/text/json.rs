//! JSON as people and Python write it.

use std::io::{self, BufRead, BufReader, Read};

use serde::de::DeserializeOwned;

use super::encoding::MAX_WHOLE_BYTES;
use super::{decoded, head_text};
use crate::domain::Result;
use crate::formats::bytes::Blob;
use crate::formats::refusal::damaged;

/// The bracket that the JSON in a file with this start opens with.
///
/// JSON after a comment counts, so that it is refused as JSON and not read as a table.
pub fn json_bracket(head: &[u8]) -> Option<char> {
    let text = head_text(head)?;
    let is_remark =
        |line: &&str| line.is_empty() || ["//", "/*", "*", "#", "```"].iter().any(|mark| line.starts_with(mark));
    let lines = text.split(['\n', '\r']).map(str::trim).skip_while(is_remark);
    let mut marks = lines.flat_map(str::chars).filter(|c| !c.is_whitespace());
    match (marks.next()?, marks.next()) {
        ('{', _) => Some('{'),
        // A table may start with a title such as "[Data]".
        ('[', None | Some('[' | ']' | '{' | '"' | '-' | 'n' | 'N' | '0'..='9')) => Some('['),
        _ => None,
    }
}

pub fn json_text(blob: &Blob) -> Result<impl Read + use<>> {
    Ok(BufReader::new(NanAsNull { text: BufReader::new(decoded(blob)?), state: State::Outside }))
}

pub fn json_document(blob: &Blob) -> Result<serde_json::Value> {
    blob.require_at_most("the JSON", MAX_WHOLE_BYTES)?;
    serde_json::from_reader(json_text(blob)?)
        .map_err(|cause| damaged(format!("the JSON cannot be parsed: {cause}; mend it or save it again")))
}

/// A header that a program wrote.
pub fn json_fields<T: DeserializeOwned>(blob: &Blob) -> Result<T> {
    serde_path_to_error::deserialize(json_document(blob)?)
        .map_err(|cause| damaged(format!("{cause}; send it as it was written")))
}

#[derive(Clone, Copy)]
enum State {
    Outside,
    InString,
    Escaped,
    /// After the `N`, or the `Na`, of `NaN`.
    N,
    Na,
}

/// Python writes NaN, which JSON does not have. This gives `null` in its place.
struct NanAsNull<R> {
    text: R,
    state: State,
}

impl<R: BufRead> Read for NanAsNull<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (text, mut written) = (self.text.fill_buf()?, 0);
        // A byte becomes at most two, and the buffered reader above always asks for many.
        let taken = text.len().min(out.len() / 2);
        for byte in &text[..taken] {
            let (state, bytes): (State, &[u8]) = match (self.state, byte) {
                (State::Outside, b'N') => (State::N, b"n"),
                (State::N, b'a') => (State::Na, b"u"),
                (State::Na, b'N') => (State::Outside, b"ll"),
                (State::InString, b'\\') => (State::Escaped, b"\\"),
                (State::InString, b'"') => (State::Outside, b"\""),
                (State::Outside, b'"') | (State::InString | State::Escaped, _) => {
                    (State::InString, std::slice::from_ref(byte))
                }
                _ => (State::Outside, std::slice::from_ref(byte)),
            };
            out[written..written + bytes.len()].copy_from_slice(bytes);
            (self.state, written) = (state, written + bytes.len());
        }
        self.text.consume(taken);
        Ok(written)
    }
}
