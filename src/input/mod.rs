//! Reading what people write: text in the encodings that editors save, TOML with mistakes
//! traced to their line, and quantities with units.

mod document;
mod mistake;
mod printable;
pub(crate) mod text;
pub(crate) mod units;

pub(crate) use document::{Document, within};
pub(crate) use mistake::typed;
pub use mistake::{InputError, Mistake};

#[cfg(test)]
mod tests;
