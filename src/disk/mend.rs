//! Rebuilding a damaged index from what can still be read of it.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::folder::{Key, Layout};
use super::index::{HIGHEST, Index};

const ROWS_AT_ONCE: usize = 4096;

/// Makes a new index beside the old one, with that one's sound rows.
pub fn salvage(layout: &Layout, old: Option<&Index>) -> io::Result<()> {
    remove(&layout.new_index())?;
    let new = Index::create(&layout.new_index())?;
    old.map_or(Ok(()), |old| copy_memos(old, &new).and_then(|()| copy_pieces(old, &new)))
}

/// Puts it in the old one's place. Nobody may have that open.
pub fn replace(layout: &Layout) -> io::Result<Index> {
    remove(&layout.index())?;
    std::fs::rename(layout.new_index(), layout.index())?;
    Index::create(&layout.index())
}

fn copy_memos(old: &Index, new: &Index) -> io::Result<()> {
    let (mut after, mut memos) = (Vec::new(), Vec::new());
    // What follows a damaged memo is reached only by its first byte, which tells its kind.
    for kind in 0..=u8::MAX {
        after = after.max(vec![kind]);
        loop {
            let _ = old.memos(&after, ROWS_AT_ONCE, |key, value| memos.push((key, value)));
            let Some((last, _)) = memos.last() else { break };
            after.clone_from(last);
            new.atomically(|| {
                memos.drain(..).try_for_each(|(key, it)| new.set_memo(&key, Some(&it)))
            })?;
        }
    }
    Ok(())
}

/// After damage it jumps ever further ahead, until it finds sound rows again.
fn copy_pieces(old: &Index, new: &Index) -> io::Result<()> {
    let (mut first, mut jump, mut pieces) = (Key::default(), 1u64, Vec::new());
    while first.object < HIGHEST {
        let take = |key, record| pieces.push((key, record));
        let outcome = old.pieces(first, (HIGHEST, HIGHEST), ROWS_AT_ONCE, take);
        match (pieces.last(), outcome) {
            (Some(&(last, _)), _) => (first, jump) = (Key { part: last.part + 1, ..last }, 1),
            (None, Ok(())) => break,
            (None, Err(_)) => {
                first = Key { object: first.object.saturating_add(jump), ..Key::default() };
                jump = jump.saturating_add(jump.div_ceil(4));
            }
        }
        new.atomically(|| {
            for (key, mut record) in pieces.drain(..) {
                if record.body != 0 {
                    let Ok(body) = old.body(record.body) else { continue };
                    record.body = new.put_body(&body)?;
                }
                new.put_piece(key, &record)?;
            }
            Ok(())
        })?;
    }
    Ok(())
}

fn remove(index: &Path) -> io::Result<()> {
    for extension in ["sqlite-wal", "sqlite-shm", "sqlite-journal", "sqlite"] {
        match std::fs::remove_file(index.with_extension(extension)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
}
