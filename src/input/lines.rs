//! The lines of a text that may be too large for memory.

use std::io::Read;

use encoding_rs::Decoder;

use super::{text, units};

const CHUNK: u64 = 64 << 10;
const MAX_LINE: usize = 1 << 20;

/// A mistake in a text, with its line if it has one.
pub type Flaw = (Option<usize>, String);

/// Takes the same encodings and line ends as [`text::decode`].
pub struct Lines<R> {
    source: R,
    decoder: Decoder,
    chunk: Vec<u8>,
    /// Decoded, and not yet handed out from `start` on.
    text: String,
    start: usize,
    number: usize,
    is_damaged: bool,
    is_over: bool,
}

impl<R: Read> Lines<R> {
    /// `head` has the first bytes that `source` will give.
    pub fn new(source: R, head: &[u8]) -> Self {
        let decoder = text::encoding_of(head).new_decoder_with_bom_removal();
        let (chunk, text) = Default::default();
        Self {
            source,
            decoder,
            chunk,
            text,
            start: 0,
            number: 0,
            is_damaged: false,
            is_over: false,
        }
    }

    /// The next line with its number.
    pub fn next(&mut self) -> Result<Option<(usize, &str)>, Flaw> {
        let (length, ending) = loop {
            let rest = &self.text.as_bytes()[self.start..];
            match rest.iter().position(|byte| b"\n\r".contains(byte)) {
                Some(at) if rest[at..].starts_with(b"\r\n") => break (at, 2),
                // The other half of a line's end may be in the next chunk.
                Some(at) if at + 1 < rest.len() || self.is_over => break (at, 1),
                _ if self.is_over && rest.is_empty() => return Ok(None),
                _ if self.is_over || rest.len() > MAX_LINE => break (rest.len(), 0),
                _ => self.refill().map_err(|error| (None, error.to_string()))?,
            }
        };
        let line = self.text[self.start..][..length].trim_end_matches('\x1a');
        (self.start, self.number) = (self.start + length + ending, self.number + 1);
        let limit = units::format_bytes;
        match text::flaw(line, self.is_damaged) {
            Some(flaw) => Err((Some(self.number), flaw.into())),
            None if length > MAX_LINE => Err((
                Some(self.number),
                format!("is longer than the limit of {}", limit(MAX_LINE as u64)),
            )),
            // Files that were joined have a byte order mark each.
            None => Ok(Some((self.number, line.trim_start_matches('\u{feff}')))),
        }
    }

    fn refill(&mut self) -> std::io::Result<()> {
        self.text.drain(..std::mem::take(&mut self.start));
        self.chunk.clear();
        self.is_over = self.source.by_ref().take(CHUNK).read_to_end(&mut self.chunk)? == 0;
        self.text.reserve(self.decoder.max_utf8_buffer_length(self.chunk.len()).unwrap_or(0));
        let (_, _, is_damaged) =
            self.decoder.decode_to_string(&self.chunk, &mut self.text, self.is_over);
        self.is_damaged |= is_damaged;
        Ok(())
    }
}
