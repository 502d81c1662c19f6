//! The fields of a record that is in memory.

/// The bytes from `at` on. Any past the end of the record are 0, which widens a little-endian number.
pub fn bytes_at<const N: usize>(record: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| record.get(at + index).copied().unwrap_or_default())
}

/// Text in a field of a fixed size.
pub fn text_before_nul(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|&byte| byte == 0).next().unwrap_or_default()).trim().to_owned()
}
