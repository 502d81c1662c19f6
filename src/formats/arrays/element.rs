//! The types of number that files hold.

use ndarray::ArrayViewMut1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    U8,
    I8,
    U16,
    I16,
    /// Of BDF. NumPy has no such type.
    I24,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
    /// The long double of x86, padded to 16 bytes.
    F80,
}

/// Each kind with its name and its code in NumPy.
const KINDS: [(Kind, &str, &str); 12] = [
    (Kind::U8, "uint8", "u1"),
    (Kind::I8, "int8", "i1"),
    (Kind::U16, "uint16", "u2"),
    (Kind::I16, "int16", "i2"),
    (Kind::U32, "uint32", "u4"),
    (Kind::I32, "int32", "i4"),
    (Kind::U64, "uint64", "u8"),
    (Kind::I64, "int64", "i8"),
    (Kind::F16, "float16", "f2"),
    (Kind::F32, "float32", "f4"),
    (Kind::F64, "float64", "f8"),
    (Kind::F80, "longdouble", "f16"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element {
    pub kind: Kind,
    pub big_endian: bool,
}

impl Element {
    pub const fn little(kind: Kind) -> Self {
        Self { kind, big_endian: false }
    }

    /// From a NumPy spelling, such as `int16` or `>f4`.
    pub fn named(spelling: &str) -> Option<Self> {
        let bare = spelling.strip_prefix(['<', '>', '|', '=']).unwrap_or(spelling);
        let (kind, ..) = KINDS.iter().find(|(_, name, code)| bare == *name || bare == *code)?;
        Some(Self { kind: *kind, big_endian: spelling.starts_with('>') })
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|(_, name, _)| *name)
    }

    pub fn bytes(self) -> usize {
        match self.kind {
            Kind::U8 | Kind::I8 => 1,
            Kind::U16 | Kind::I16 | Kind::F16 => 2,
            Kind::I24 => 3,
            Kind::U32 | Kind::I32 | Kind::F32 => 4,
            Kind::U64 | Kind::I64 | Kind::F64 => 8,
            Kind::F80 => 16,
        }
    }

    /// Whether a 32-bit float holds every value of this type.
    pub fn fits_single(self) -> bool {
        self.bytes() <= 2 || self.kind == Kind::F32
    }

    /// Fills `out` with numbers that lie `stride` bytes apart.
    pub fn decode(self, bytes: &[u8], stride: usize, out: ArrayViewMut1<f64>) {
        let lane = Lane { bytes, stride, big_endian: self.big_endian, out };
        match self.kind {
            Kind::U8 => lane.fill(|raw| u8::from_le_bytes(raw).into()),
            Kind::I8 => lane.fill(|raw| i8::from_le_bytes(raw).into()),
            Kind::U16 => lane.fill(|raw| u16::from_le_bytes(raw).into()),
            Kind::I16 => lane.fill(|raw| i16::from_le_bytes(raw).into()),
            Kind::I24 => lane.fill(|[a, b, c]| (i32::from_le_bytes([0, a, b, c]) >> 8).into()),
            Kind::U32 => lane.fill(|raw| u32::from_le_bytes(raw).into()),
            Kind::I32 => lane.fill(|raw| i32::from_le_bytes(raw).into()),
            Kind::U64 => lane.fill(|raw| u64::from_le_bytes(raw) as f64),
            Kind::I64 => lane.fill(|raw| i64::from_le_bytes(raw) as f64),
            Kind::F16 => lane.fill(|raw| half::f16::from_le_bytes(raw).to_f64_const()),
            Kind::F32 => lane.fill(|raw| f32::from_le_bytes(raw).into()),
            Kind::F64 => lane.fill(f64::from_le_bytes),
            Kind::F80 => lane.fill(|raw| extended(u128::from_le_bytes(raw))),
        }
    }
}

struct Lane<'a, 'b> {
    bytes: &'a [u8],
    stride: usize,
    big_endian: bool,
    out: ArrayViewMut1<'b, f64>,
}

impl Lane<'_, '_> {
    fn fill<const N: usize>(mut self, convert: impl Fn([u8; N]) -> f64) {
        let (bytes, stride) = (self.bytes, self.stride);
        let raw_at = |index: usize| bytes[index * stride..index * stride + N].as_chunks::<N>().0[0];
        match self.out.as_slice_mut() {
            Some(out) if !self.big_endian && stride == N => {
                out.iter_mut().zip(bytes.as_chunks::<N>().0).for_each(|(value, raw)| *value = convert(*raw));
            }
            Some(out) if !self.big_endian => {
                out.iter_mut().enumerate().for_each(|(index, value)| *value = convert(raw_at(index)));
            }
            _ => {
                for (index, value) in self.out.iter_mut().enumerate() {
                    let mut raw = raw_at(index);
                    if self.big_endian {
                        raw.reverse();
                    }
                    *value = convert(raw);
                }
            }
        }
    }
}

/// A 64-bit significand with its leading 1 written out, 15 bits of exponent biased by 16,383, and the sign.
fn extended(bits: u128) -> f64 {
    let (significand, exponent) = (bits as u64, (bits >> 64) as i32 & 0x7fff);
    let size = match exponent {
        0x7fff if significand << 1 != 0 => f64::NAN,
        _ => libm::scalbn(significand as f64, exponent - 16_383 - 63),
    };
    if bits >> 79 & 1 == 1 { -size } else { size }
}
