//! TLV types that only NFD's datasets use. A number means different things in different records.

// The general status.
pub const VERSION: u32 = 128;
pub const START_TIME: u32 = 129;
pub const CURRENT_TIME: u32 = 130;
pub const NAME_TREE_ENTRIES: u32 = 131;
pub const FIB_ENTRIES: u32 = 132;
pub const PIT_ENTRIES: u32 = 133;
pub const MEASUREMENTS: u32 = 134;
pub const STORE_ENTRIES: u32 = 135;
pub const SATISFIED: u32 = 153;
pub const UNSATISFIED: u32 = 154;

// The store.
pub const HITS: u32 = 129;
pub const MISSES: u32 = 130;

// Faces and channels.
pub const CHANNEL: u32 = 130;
pub const URI_SCHEME: u32 = 131;
pub const SCOPE: u32 = 132;
pub const LINK_TYPE: u32 = 134;
pub const FACE_FILTER: u32 = 150;
pub const FACE_EVENT: u32 = 192;
pub const FACE_EVENT_KIND: u32 = 193;

// Traffic, of one face or of all.
pub const IN_INTERESTS: u32 = 144;
pub const IN_DATA: u32 = 145;
pub const OUT_INTERESTS: u32 = 146;
pub const OUT_DATA: u32 = 147;
pub const IN_BYTES: u32 = 148;
pub const OUT_BYTES: u32 = 149;
pub const IN_NACKS: u32 = 151;
pub const OUT_NACKS: u32 = 152;
