//! libCacheSim's oracleGeneral: records of 24 bytes, little-endian, with no header.

use std::io::{BufReader, Read};

use super::choice::{Choices, Role};
use super::intake::{Entry, Intake};
use crate::input::Unpacked;
use crate::lab::remarks::listed;

const RECORD: usize = 24;
/// libCacheSim's later format starts so, and its header would pass for records.
const LCS_MARK: [u8; 8] = 0x1234_5678_9abc_def0_u64.to_le_bytes();

struct Record {
    time: u32,
    id: [u8; 8],
    size: u32,
    /// The position of the next request for the same object.
    next: i64,
}

impl Record {
    fn new(bytes: &[u8; RECORD]) -> Self {
        fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
            std::array::from_fn(|index| bytes[at + index])
        }
        Self {
            time: u32::from_le_bytes(field(bytes, 0)),
            id: field(bytes, 4),
            size: u32::from_le_bytes(field(bytes, 12)),
            next: i64::from_le_bytes(field(bytes, 16)),
        }
    }

    /// The format has no mark, but no text and hardly any other record has such a last field.
    fn is_plausible(&self) -> bool {
        matches!(self.next, -2..0x10_0000_0000 | i64::MAX)
    }
}

pub fn is_at_start_of(head: &[u8]) -> bool {
    let records = || head.as_chunks().0.iter().map(Record::new);
    !head.starts_with(&LCS_MARK)
        && records().take(4).all(|record| record.is_plausible())
        // A binary list of small numbers has plausible last fields too.
        && records().any(|record| record.size > 0)
}

/// Returns what was used and what was ignored.
pub fn read(file: Unpacked<'_>, choices: &Choices, intake: &mut Intake) -> Result<String, String> {
    let is_chosen = |role| choices.of(role).is_some_and(|columns| !columns.is_empty());
    if let Some(role) = Role::ALL.into_iter().find(|&role| is_chosen(role)) {
        let key = role.name();
        return Err(format!(
            "is in oracleGeneral, which has no columns to choose; remove workload.columns.{key}"
        ));
    }
    let [is_timed, is_sized] = [Role::Time, Role::Size].map(|role| choices.of(role).is_none());
    let seconds = choices.time_unit.map_or(1.0, |unit| unit.0);
    let bytes = choices.size_unit.map_or(1, |unit| unit.0);
    let (mut file, mut buffer) = (BufReader::new(file), Vec::new());
    for number in 1u64.. {
        buffer.clear();
        file.by_ref()
            .take(RECORD as u64)
            .read_to_end(&mut buffer)
            .map_err(|error| error.to_string())?;
        let record = match buffer.first_chunk() {
            Some(bytes) => Record::new(bytes),
            None if buffer.is_empty() => break,
            None => {
                return Err(format!("is cut short in record {number}, or is not in oracleGeneral"));
            }
        };
        if !record.is_plausible() {
            return Err(format!("is damaged in record {number}, or is not in oracleGeneral"));
        }
        let entry = Entry {
            key: &record.id,
            client: None,
            micros: is_timed.then(|| (f64::from(record.time) * seconds * 1e6).round() as u64),
            size: is_sized.then(|| bytes.saturating_mul(record.size.into())),
        };
        intake.add(&entry).map_err(|why| format!("record {number}: {why}"))?;
    }
    // That is how traces without a clock are converted.
    let is_timed = is_timed && !intake.drop_stopped_clock();
    let time = if choices.time_unit.is_some() { "time" } else { "time in seconds" };
    let size = if choices.size_unit.is_some() { "size" } else { "size in bytes" };
    let fields = [("content", true), (time, is_timed), (size, is_sized), ("next access", false)];
    let those = |wanted| {
        listed(fields.iter().filter(|(_, is)| *is == wanted).map(|(name, _)| name.to_string()))
    };
    Ok(format!("oracleGeneral's {}; ignored: {}", those(true), those(false)))
}
