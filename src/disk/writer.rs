//! The one owner of the cache's files. It writes, and in between it loads and tidies.

use std::collections::BTreeMap;
use std::fs::{self, ReadDir};
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, sync_channel};

use super::clock::{Clock, Moment};
use super::folder::{DRAWERS, Folder, Key, Refusal, identity};
use super::index::{HIGHEST, Index, is_damage};
use super::ledger::{Ledger, Totals, Trash};
use super::mend;
use super::reader::Reader;
use crate::config::Disk;
use crate::table::store::orders::{Edit, Report, Space};

/// The memo that holds the disk's time.
const CLOCK: &[u8] = &[0, 0];
/// What the store enters in one step.
const LOADED_AT_ONCE: usize = 512;
const MEMOS_AT_ONCE: usize = 64;
const FILES_AT_ONCE: usize = 64;

/// What is done whenever there is nothing to write.
enum Chore {
    /// From this key on.
    Pieces(Key),
    /// After this key.
    Memos(Vec<u8>),
    /// Deleting the files that a kill or damage has left without a record, drawer by drawer.
    Sweep(u64, Option<ReadDir>),
    Done,
}

pub struct Writer {
    /// Unset while it cannot be opened. It is closed before the folder is unlocked.
    index: Option<Index>,
    /// Which file that is.
    opened: Option<(u64, u64)>,
    reader: Reader,
    folder: Folder,
    clock: Clock,
    /// The objects from here on are of this run.
    first_object: u64,
    next_part: u64,
    /// What the index may take beyond its rows, twice over.
    slack: u64,
    totals: Totals,
    trash: Trash,
    chore: Chore,
    is_loaded: bool,
    /// The removals and memos of batches that failed.
    owed_drops: Vec<Edit>,
    owed_memos: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Set while the index is known to be damaged: how often it has been since.
    damaged: Option<u32>,
    reports: Vec<Report>,
}

impl Writer {
    pub fn open(disk: &Disk, now: Moment) -> Result<Self, Refusal> {
        let folder = Folder::claim(&disk.path)?;
        let index = match Index::create(&folder.layout.index()) {
            Err(error) if is_damage(&error) => None,
            index => Some(index?),
        };
        let record = index.as_ref().and_then(|index| index.memo(CLOCK).ok()?);
        let clock = Clock::resume(record.as_deref(), now);
        let highest = index.as_ref().and_then(|index| index.highest_object().ok());
        Ok(Self {
            opened: identity(fs::metadata(folder.layout.index())),
            reader: Reader::new(folder.layout.clone(), clock),
            folder,
            clock,
            // No router stores 65,536 objects in each millisecond.
            first_object: highest.unwrap_or(now.wall.min(HIGHEST >> 17) << 16) + 1,
            next_part: 0,
            slack: (disk.capacity / 200).clamp(16 << 10, 16 << 20),
            totals: Totals::default(),
            trash: Trash::default(),
            chore: Chore::Pieces(Key::default()),
            is_loaded: false,
            owed_drops: Vec::new(),
            owed_memos: BTreeMap::new(),
            damaged: highest.is_none().then_some(0),
            reports: Vec::new(),
            index,
        })
        .inspect(|writer| drop(writer.index().and_then(|index| index.bound_slack(writer.slack))))
    }

    /// From now on the caller deletes the files that come out of this. Writes wait for that once
    /// they take a few percent of the capacity.
    pub fn hand_out_trash(&mut self, capacity: u64) -> Receiver<PathBuf> {
        let (chute, trash) = sync_channel((capacity / 30 / (1 << 20)).clamp(1, 4096) as usize);
        self.trash.chute = Some(chute);
        trash
    }

    pub fn first_object(&self) -> u64 {
        self.first_object
    }

    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// What the calls so far have to tell the router.
    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }

    pub fn write(&mut self, shard: usize, edits: Vec<Edit>, now: Moment) {
        // Room is freed at least as fast as it is taken.
        let saved = edits.iter().filter(|edit| matches!(edit, Edit::Save(..))).count();
        self.trash.empty(&self.folder.layout, 8 + 2 * saved);
        let outcome = self.with_index(|writer| writer.commit(&edits, now));
        if outcome.is_err() {
            self.trash.empty(&self.folder.layout, usize::MAX);
            for edit in edits {
                match edit {
                    Edit::Save(..) => {}
                    Edit::Drop { .. } => self.owed_drops.push(edit),
                    Edit::Memo { key, value } => drop(self.owed_memos.insert(key, value)),
                }
            }
        }
        let outcome = outcome.map_err(|error| error.to_string());
        self.reports.push(Report::Written { shard, outcome });
        self.report_space();
    }

    pub fn is_loading(&self) -> bool {
        !self.is_loaded
    }

    pub fn has_chores(&self) -> bool {
        !(matches!(self.chore, Chore::Done) && self.trash.keys.is_empty())
    }

    /// Does a slice of them.
    pub fn do_chores(&mut self) {
        self.trash.empty(&self.folder.layout, FILES_AT_ONCE);
        if let Err(error) = self.with_index(Self::advance) {
            self.reports.push(Report::Damage(format!("its index cannot be read: {error}")));
            self.chore = Chore::Done;
        }
        if !self.is_loaded && matches!(self.chore, Chore::Sweep(..) | Chore::Done) {
            self.is_loaded = true;
            self.report_space();
            self.reports.push(Report::Loaded);
        }
    }

    fn index(&self) -> io::Result<&Index> {
        self.index.as_ref().ok_or_else(|| io::Error::other("its index cannot be opened"))
    }

    /// Runs `work`, and again on a new index if the old one turns out to be damaged.
    fn with_index(&mut self, mut work: impl FnMut(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let is_gone = identity(fs::metadata(self.folder.layout.index())) != self.opened;
        if is_gone || self.reader.take_damage() {
            self.damaged.get_or_insert(0);
        }
        if self.damaged.is_none() {
            match work(self) {
                Err(error) if is_damage(&error) => self.damaged = Some(0),
                // Somebody has deleted a drawer.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    return self.folder.furnish().and_then(|()| work(self));
                }
                outcome => return outcome,
            }
        }
        self.mend()?;
        work(self)
    }

    fn mend(&mut self) -> io::Result<()> {
        self.folder.furnish()?;
        // It may take minutes to find that there is no room for a second index.
        let tries = self.damaged.insert(self.damaged.unwrap_or(0).saturating_add(1));
        if !tries.is_power_of_two() {
            return Err(io::Error::other("its index is damaged, and could not be rebuilt"));
        }
        let layout = &self.folder.layout;
        mend::salvage(layout, self.index.as_ref())?;
        let shut_out = self.reader.shut_out();
        self.index = None;
        self.index.insert(mend::replace(layout)?).bound_slack(self.slack)?;
        drop(shut_out);
        (self.opened, self.damaged) = (identity(fs::metadata(layout.index())), None);

        let (uncounted, mut totals) = (self.uncounted(), Totals::default());
        self.index()?.pieces(Key::default(), (HIGHEST, HIGHEST), usize::MAX, |key, record| {
            if !uncounted.contains(&key) {
                totals.count(&record, u64::saturating_add);
            }
        })?;
        self.totals = totals;
        if self.is_loaded {
            self.chore = Chore::Sweep(0, None);
        }
        let text = "its index was damaged or gone, and has been rebuilt from what was left";
        self.reports.push(Report::Damage(text.into()));
        Ok(())
    }

    fn uncounted(&self) -> std::ops::Range<Key> {
        let end = Key { object: self.first_object, ..Key::default() };
        if let Chore::Pieces(next) = self.chore { next..end } else { end..end }
    }

    fn commit(&mut self, edits: &[Edit], now: Moment) -> io::Result<()> {
        let (index, layout) = (self.index()?, &self.folder.layout);
        let mut ledger = Ledger {
            index,
            layout,
            clock: self.clock,
            totals: self.totals,
            uncounted: self.uncounted(),
            next_part: self.next_part,
            created: Vec::new(),
            freed: Vec::new(),
        };
        let outcome = index.atomically(|| {
            self.owed_memos
                .iter()
                .try_for_each(|(key, value)| index.set_memo(key, value.as_deref()))?;
            self.owed_drops.iter().chain(edits).try_for_each(|edit| ledger.apply(edit))?;
            index.set_memo(CLOCK, Some(&self.clock.record(now)))?;
            index.shrink(self.slack)
        });
        let Ledger { totals, next_part, created, freed, .. } = ledger;
        self.next_part = next_part;
        if outcome.is_ok() {
            (self.totals, self.owed_drops, self.owed_memos) = (totals, Vec::new(), BTreeMap::new());
        }
        self.trash.keys.extend(if outcome.is_ok() { freed } else { created });
        outcome
    }

    fn advance(&mut self) -> io::Result<()> {
        let Some(index) = &self.index else { return self.index().map(drop) };
        match &mut self.chore {
            Chore::Pieces(next) => {
                let (mut labels, last) = (Vec::new(), (self.first_object - 1, HIGHEST));
                let outcome = index.pieces(*next, last, LOADED_AT_ONCE, |key, record| {
                    *next = Key { part: key.part + 1, ..key };
                    self.totals.count(&record, u64::saturating_add);
                    labels.push(record.into_label(key, self.clock));
                });
                if labels.is_empty() && outcome.is_ok() {
                    self.chore = Chore::Memos(CLOCK.into());
                }
                self.reports.push(Report::Found(labels));
                outcome
            }
            Chore::Memos(after) => {
                let mut memos = Vec::new();
                index.memos(after, MEMOS_AT_ONCE, |key, value| memos.push((key, value)))?;
                let rest = memos.last().map(|(key, _)| Chore::Memos(key.clone()));
                self.chore = rest.unwrap_or(Chore::Sweep(0, None));
                self.reports.push(Report::Memos(memos));
                Ok(())
            }
            Chore::Sweep(drawer, files) => {
                if files.is_none() {
                    *files = fs::read_dir(self.folder.layout.drawer(*drawer)).ok();
                }
                let slice: Vec<_> =
                    files.iter_mut().flatten().take(FILES_AT_ONCE).map_while(Result::ok).collect();
                for file in &slice {
                    let Some(key) = file.file_name().to_str().and_then(Key::of_file) else {
                        continue;
                    };
                    let pieces = index.pieces_of(key.object, Some(key.run))?;
                    if !pieces.iter().any(|(named, record)| *named == key && record.body == 0) {
                        let _ = fs::remove_file(file.path());
                    }
                }
                if slice.len() < FILES_AT_ONCE {
                    let next = *drawer + 1;
                    self.chore =
                        if next < DRAWERS { Chore::Sweep(next, None) } else { Chore::Done };
                }
                Ok(())
            }
            Chore::Done => Ok(()),
        }
    }

    fn report_space(&mut self) {
        if let Some(Ok(index)) =
            self.is_loaded.then(|| self.index().and_then(|it| it.size(self.slack)))
        {
            let Totals { files, charged } = self.totals;
            self.reports.push(Report::Space(Space {
                used: files + index,
                charged,
                free: self.folder.free(),
            }));
        }
    }
}

impl Drop for Writer {
    /// The last connection to close writes the log into the index.
    fn drop(&mut self) {
        drop(self.reader.shut_out());
    }
}
