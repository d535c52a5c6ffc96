//! Reading what people write: text in the encodings that editors save, TOML with mistakes
//! traced to their line, quantities with units, and compressed files.

mod document;
mod lines;
mod mistake;
mod printable;
pub(crate) mod text;
pub(crate) mod units;
mod unpack;

pub(crate) use document::{Document, within};
pub(crate) use lines::{Flaw, Lines};
pub(crate) use mistake::typed;
pub use mistake::{InputError, Mistake};
pub(crate) use unpack::Unpacked;

#[cfg(test)]
mod tests;
