//! Positions in tables.

/// A position in a table. It is valid until that entry is removed, and is then used again.
pub type Slot = u32;

/// No slot. Tables link their entries with plain numbers, which an `Option` would double.
pub const NONE: Slot = Slot::MAX;
