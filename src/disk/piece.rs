//! The bytes of a piece: a table with a line for each packet, and then the packets.

use std::io;

use twox_hash::XxHash3_64;

use super::clock::Clock;
use super::folder::Key;
use crate::table::store::orders::{Mask, Papers, Parcel, RUN};
use crate::wire::tlv::Reader;

/// A place in the run, a length, two times, a seal, and a checksum of all that and the packet.
pub const LINE: usize = 1 + 2 + 8 + 8 + 4 + 8;
const CHECKED: usize = LINE - 8;

pub fn table(key: Key, parcel: &Parcel, clock: Clock) -> Vec<u8> {
    let mut table = Vec::with_capacity(parcel.packets.len() * LINE);
    for (index, at, papers) in &parcel.packets {
        let start = table.len();
        table.push((index % RUN) as u8);
        table.extend((at.len() as u16).to_be_bytes());
        table.extend(
            [papers.born, papers.fresh_until].map(|it| clock.to_disk(it).to_be_bytes()).concat(),
        );
        table.extend(papers.seal.to_be_bytes());
        table.extend(checksum(key, &table[start..], &parcel.bytes[at.clone()]).to_be_bytes());
    }
    table
}

/// What to take from a piece.
pub struct Request {
    pub key: Key,
    pub packets: usize,
    pub era: u64,
    pub wanted: Mask,
}

/// Adds those of the wanted packets to a parcel that are sound. `read` appends up to a length of
/// the piece's bytes from an offset.
pub fn unpack(
    Request { key, packets, era, wanted }: Request,
    clock: Clock,
    parcel: &mut Parcel,
    mut read: impl FnMut(usize, usize, &mut Vec<u8>) -> io::Result<()>,
) -> io::Result<()> {
    let (mut table, mut end) = (Vec::new(), packets * LINE);
    read(0, end, &mut table)?;
    let lines = table.as_chunks::<LINE>().0.iter().filter_map(|line| {
        let start = end;
        end += usize::from(u16::from_be_bytes([line[1], line[2]]));
        (wanted.unbounded_shr(line[0].into()) & 1 == 1).then_some((line, start..end))
    });
    let lines: Vec<_> = lines.collect();
    let Some(((_, first), (_, last))) = lines.first().zip(lines.last()) else { return Ok(()) };
    let base = parcel.bytes.len();
    read(first.start, last.end - first.start, &mut parcel.bytes)?;
    for (line, at) in &lines {
        let at = base + at.start - first.start..base + at.end - first.start;
        let mut numbers = Reader(&line[3..]);
        let [born, fresh_until] =
            [(); 2].map(|()| clock.to_router(era, numbers.array().map_or(0, u64::from_be_bytes)));
        let seal = numbers.array().map_or(0, u32::from_be_bytes);
        let sum = numbers.array().map_or(0, u64::from_be_bytes);
        if parcel
            .bytes
            .get(at.clone())
            .is_some_and(|wire| checksum(key, &line[..CHECKED], wire) == sum)
        {
            let index = key.run * RUN + u64::from(line[0]);
            parcel.packets.push((index, at, Papers { born, fresh_until, seal }));
        }
    }
    Ok(())
}

/// It covers the piece's key, so bytes that have strayed from another do not pass.
fn checksum(key: Key, line: &[u8], wire: &[u8]) -> u64 {
    let mut summary = [0; 32 + CHECKED];
    let numbers = [key.object, key.run, key.part, XxHash3_64::oneshot(wire)].map(u64::to_be_bytes);
    summary[..32].copy_from_slice(numbers.as_flattened());
    summary[32..].copy_from_slice(line);
    XxHash3_64::oneshot(&summary)
}
