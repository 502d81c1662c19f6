//! The units of stored arrays, as results spell them.

pub const CSD_UNIT: &str = "uA/mm^3";
pub const LFP_UNIT: &str = "uV";
