//! Compressed files, known by their content and unpacked as they are read.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// Enough to tell any format from the others.
const HEAD: u64 = 512;
/// What `zstd --long=31` writes. Memory is taken only as the window fills.
const MAX_WINDOW: u64 = 1 << 31;
/// Containers that are not opened, by the place and the bytes of their mark.
const REFUSED: [(usize, &[u8], &str); 7] = [
    (0, b"\xfd7zXZ\0", "xz"),
    (4, b"1AY&SY", "bzip2"),
    (0, b"\x04\x22\x4d\x18", "lz4"),
    (0, b"7z\xbc\xaf\x27\x1c", "7z"),
    (0, b"PK\x03\x04", "zip or spreadsheet"),
    (257, b"ustar\0", "tar"),
    (257, b"ustar  \0", "tar"),
];

/// The content of a file. Errors are worded to follow the file's name.
pub struct Unpacked<'a> {
    /// `gzip` or `zstd`, if it was compressed.
    pub packing: Option<&'static str>,
    /// The first bytes, which reading gives too.
    pub head: Vec<u8>,
    source: Box<dyn Read + 'a>,
}

impl<'a> Unpacked<'a> {
    pub fn new(source: impl Read + 'a) -> io::Result<Self> {
        let mut file = Self::peek(Box::new(source), None)?;
        match file.head[..] {
            [0x1f, 0x8b, 8, ..] => {
                let members = MultiGzDecoder::new(BufReader::new(file.source));
                file = Self::peek(Box::new(members), Some("gzip"))?;
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let frames =
                    Frames { source: BufReader::new(file.source), decoder: FrameDecoder::new() };
                file = Self::peek(Box::new(frames), Some("zstd"))?;
            }
            _ => {}
        }
        let has = |at: usize, mark| file.head.get(at..).is_some_and(|rest| rest.starts_with(mark));
        match REFUSED.iter().find(|(at, mark, _)| has(*at, mark)) {
            Some((.., kind)) => Err(io::Error::other(format!(
                "is a {kind} file, which is not opened; give its content plain, or in gzip or zstd"
            ))),
            None => Ok(file),
        }
    }

    fn peek(source: Box<dyn Read + 'a>, packing: Option<&'static str>) -> io::Result<Self> {
        let (mut file, mut head) = (Self { packing, head: Vec::new(), source }, Vec::new());
        file.by_ref().take(HEAD).read_to_end(&mut head)?;
        Ok(Self { packing, source: Box::new(Cursor::new(head.clone()).chain(file.source)), head })
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).map_err(|error| match self.packing {
            _ if error.kind() == ErrorKind::Interrupted => error,
            Some(packing) => io::Error::other(format!(
                "is cut short or damaged, and cannot be unpacked as {packing}: {error}"
            )),
            None => io::Error::other(format!("cannot be read: {error}")),
        })
    }
}

/// All frames of a zstd file. The library's own reader ends after the first, and checks no sum.
struct Frames<R> {
    source: R,
    decoder: FrameDecoder,
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { source, decoder } = self;
        while decoder.can_collect() == 0 {
            if !decoder.is_finished() {
                let one = BlockDecodingStrategy::UptoBlocks(1);
                decoder.decode_blocks(&mut *source, one).map_err(io::Error::other)?;
                continue;
            }
            let stated = decoder.get_checksum_from_data();
            if stated.is_some() && stated != decoder.get_calculated_checksum() {
                return Err(io::Error::other("a checksum is wrong"));
            }
            if source.fill_buf()?.is_empty() {
                return Ok(0);
            }
            // A used decoder would reserve the whole window that the next frame claims.
            *decoder = FrameDecoder::new();
            decoder.set_max_window_size(MAX_WINDOW);
            match decoder.reset(&mut *source) {
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    let length = u64::from(length);
                    if io::copy(&mut source.take(length), &mut io::sink())? < length {
                        return Err(ErrorKind::UnexpectedEof.into());
                    }
                }
                other => other.map_err(io::Error::other)?,
            }
        }
        decoder.read(buffer)
    }
}
