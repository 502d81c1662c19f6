//! MATLAB's files before version 7.3, which is HDF5.

pub mod level4;
pub mod level5;

fn word(bytes: [u8; 4], big_endian: bool) -> u32 {
    if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
}
