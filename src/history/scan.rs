//! Counts rows by groups, in one pass over only the columns that are needed.

use std::{
    collections::BTreeMap,
    num::NonZero,
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::RecordBatch;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{
    codes::{self, Encoder, Key},
    files::ParquetFile,
    filter::{Filter, RowFilter},
    live,
};
use crate::event::RecordSource;

const MAX_THREADS: usize = 8;
/// The scan's threads get a tenth of a core that the pipeline wants too.
const NICENESS: i32 = 10;
/// Room for the codes of a column of classes.
const CLASS_CODES: usize = 8;

/// Started by the first scan. The allocator keeps memory for each thread, so the same threads serve all.
static THREADS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let builder = ThreadPoolBuilder::new()
        .num_threads(thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS));
    let be_nice = |_| {
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
    };
    builder.thread_name(|_| "history".to_owned()).start_handler(be_nice).build().ok()
});

/// Runs work on the scans' threads, at their priority.
fn in_background<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let threads = THREADS.as_ref().context("cannot start a thread")?;
    // The Parquet reader can panic on a damaged page.
    catch_unwind(AssertUnwindSafe(|| threads.install(work)))
        .map_err(|_| anyhow!("a file of history is damaged"))?
}

pub enum Rows<'a> {
    Files(Vec<PathBuf>),
    Live(&'a dyn RecordSource),
}

/// One table of counts: by a column, within another, with the sums of some more.
#[derive(Clone, Copy)]
pub struct Grouping<'a> {
    within: Option<&'a str>,
    by: Option<&'a str>,
    sums: &'a [&'a str],
    /// Whether the groups are of no use without their sums.
    needs_sums: bool,
}

impl<'a> Grouping<'a> {
    /// All rows as one group.
    pub const ALL: Self = Self { within: None, by: None, sums: &[], needs_sums: false };

    /// Rows without a value in this column are in no group.
    pub fn by(column: &'a str) -> Self {
        Self { by: Some(column), ..Self::ALL }
    }

    /// For a column with few values, such as the state.
    pub fn within(self, column: &'a str) -> Self {
        Self { within: Some(column), ..self }
    }

    pub fn summing(self, sums: &'a [&'a str]) -> Self {
        Self { sums, ..self }
    }

    /// Rows that have none of these columns may be left out.
    pub fn only_summing(self, sums: &'a [&'a str]) -> Self {
        Self { sums, needs_sums: true, ..self }
    }

    /// Whether it finds anything in rows that have values in only some columns.
    fn applies(&self, has: impl Fn(&str) -> bool) -> bool {
        self.by.is_none_or(&has) && (!self.needs_sums || self.sums.iter().any(|column| has(column)))
    }
}

#[derive(Clone, Copy, Default)]
pub struct Sum {
    pub total: f64,
    /// How many values were there to add.
    pub count: u64,
}

#[derive(Clone, Default)]
pub struct Aggregate {
    pub rows: u64,
    /// The rows of each of the scan's classes. Some rows may have none.
    pub by_class: [u64; CLASS_CODES],
    pub sums: Vec<Sum>,
}

impl Aggregate {
    pub fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        self.by_class.iter_mut().zip(other.by_class).for_each(|(count, more)| *count += more);
        self.sums.resize(self.sums.len().max(other.sums.len()), Sum::default());
        for (sum, more) in self.sums.iter_mut().zip(&other.sums) {
            *sum = Sum { total: sum.total + more.total, count: sum.count + more.count };
        }
    }

    pub fn sum(&self, index: usize) -> Sum {
        self.sums.get(index).copied().unwrap_or_default()
    }
}

/// The values that the rows of a group have in the two columns of its [`Grouping`].
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupKey {
    pub within: Key,
    pub by: Key,
}

impl GroupKey {
    /// Makes the key of a group whose grouping has no `within`.
    pub fn of(by: Key) -> Self {
        Self { within: Key::Unknown, by }
    }
}

/// The result of one [`Grouping`].
pub type Groups = BTreeMap<GroupKey, Aggregate>;

pub struct Scan<'a> {
    pub filter: &'a Filter,
    /// The column that every aggregate is split by.
    pub class_column: &'a str,
    /// The values of that column, in the order of [`Aggregate::by_class`].
    pub classes: &'a [Key],
    pub groupings: &'a [Grouping<'a>],
}

impl Scan<'_> {
    /// The groups of each grouping.
    pub fn run(&self, rows: &Rows) -> Result<Vec<Groups>> {
        ensure!(self.classes.len() < CLASS_CODES, "a scan cannot count so many classes");
        let mut all = vec![Groups::new(); self.groupings.len()];
        match rows {
            Rows::Live(predictions) => {
                let mut counter = Counter::new(self);
                live::labelled(*predictions, |batch| counter.add(&batch))?;
                counter.report(&mut all);
            }
            Rows::Files(paths) => {
                self.count_files(paths)?.iter().for_each(|counter| counter.report(&mut all))
            }
        }
        Ok(all)
    }

    fn count_files(&self, paths: &[PathBuf]) -> Result<Vec<Counter<'_>>> {
        let files = paths.iter().map(|path| ParquetFile::open(path)?.with_dictionaries());
        let files: Vec<ParquetFile> = files.collect::<Result<_>>()?;
        let groups = files.iter().flat_map(|file| file.groups().map(move |group| (file, group)));
        let work: Vec<_> =
            groups.filter(|(file, group)| self.filter.may_pass(file, *group)).collect();
        let next = AtomicUsize::new(0);
        let count = || {
            let mut counter = Counter::new(self);
            while let Some((file, group)) = work.get(next.fetch_add(1, Relaxed)) {
                let mut columns: Vec<&str> = self.columns(|column| file.has_values(*group, column));
                columns.push(self.class_column);
                file.read_group(*group, &columns, |batch| counter.add(&batch))?;
            }
            Ok(counter)
        };
        in_background(|| rayon::broadcast(|_| count()).into_iter().collect())
    }

    fn columns(&self, has: impl Fn(&str) -> bool) -> Vec<&str> {
        let own =
            self.groupings.iter().filter(|grouping| grouping.applies(&has)).flat_map(|grouping| {
                grouping.within.into_iter().chain(grouping.by).chain(grouping.sums.iter().copied())
            });
        own.chain(self.filter.columns().map(|column| -> &str { column }))
            .filter(|column| has(column))
            .collect()
    }
}

/// One thread's counts.
struct Counter<'a> {
    scan: &'a Scan<'a>,
    row_filter: RowFilter<'a>,
    /// By column; `None` is a column with no values.
    encoders: BTreeMap<Option<&'a str>, Encoder>,
    numbers: BTreeMap<&'a str, Vec<f64>>,
    tables: Vec<Table>,
    /// The slot of each row of the batch at hand.
    slots: Vec<u32>,
}

/// The counts of one grouping, by slot. Without `within`, a group's slot is its code.
struct Table {
    /// By the codes of `within` and `by`; 0 where there is none yet.
    slot_of: Vec<Vec<u32>>,
    codes: Vec<(u32, u32)>,
    counts: Vec<[u32; CLASS_CODES]>,
    /// For each summed column, by slot.
    sums: Vec<Vec<Sum>>,
}

impl<'a> Counter<'a> {
    fn new(scan: &'a Scan) -> Self {
        let keys = scan.groupings.iter().flat_map(|grouping| [grouping.within, grouping.by]);
        let summed = scan.groupings.iter().flat_map(|grouping| grouping.sums);
        let table = |grouping: &Grouping| Table {
            slot_of: Vec::new(),
            codes: vec![(0, 0)],
            counts: Vec::new(),
            sums: vec![Vec::new(); grouping.sums.len()],
        };
        Self {
            scan,
            row_filter: scan.filter.row_filter(),
            encoders: keys
                .chain([Some(scan.class_column)])
                .map(|column| (column, Encoder::default()))
                .collect(),
            numbers: summed.map(|column| (*column, Vec::new())).collect(),
            tables: scan.groupings.iter().map(table).collect(),
            slots: Vec::new(),
        }
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = &self.row_filter.apply(batch)?;
        let column = |name: Option<&str>| batch.column_by_name(name?);
        for (name, encoder) in &mut self.encoders {
            encoder.read(column(*name), batch.num_rows())?;
        }
        for (name, numbers) in &mut self.numbers {
            numbers.clear();
            if let Some(column) = column(Some(name)) {
                codes::numbers(column, numbers)?;
            }
        }
        let classes = &self.encoders[&Some(self.scan.class_column)].codes;
        for (grouping, table) in self.scan.groupings.iter().zip(&mut self.tables) {
            if !grouping.applies(|name| column(Some(name)).is_some()) {
                continue;
            }
            let by = &self.encoders[&grouping.by];
            let (slots, bound) = match grouping.within {
                None => (&by.codes, by.bound() as usize),
                within => {
                    self.slots.clear();
                    self.slots.extend(
                        self.encoders[&within]
                            .codes
                            .iter()
                            .zip(&by.codes)
                            .map(|(within, by)| table.slot(*within, *by)),
                    );
                    (&self.slots, table.codes.len())
                }
            };
            table.counts.resize(table.counts.len().max(bound), [0; CLASS_CODES]);
            let counts = &mut table.counts[..];
            for (slot, class) in slots.iter().zip(classes) {
                counts[*slot as usize][*class as usize % CLASS_CODES] += 1;
            }
            for (sums, name) in table.sums.iter_mut().zip(grouping.sums) {
                sums.resize(counts.len(), Sum::default());
                let sums = &mut sums[..];
                for (slot, number) in slots.iter().zip(&self.numbers[name]) {
                    let sum = &mut sums[*slot as usize];
                    let is_there = !number.is_nan();
                    sum.total += if is_there { *number } else { 0.0 };
                    sum.count += u64::from(is_there);
                }
            }
        }
        Ok(())
    }

    fn report(&self, all: &mut [Groups]) {
        let Scan { class_column, classes, .. } = *self.scan;
        let class_encoder = &self.encoders[&Some(class_column)];
        for ((grouping, table), groups) in self.scan.groupings.iter().zip(&self.tables).zip(all) {
            for (slot, counts) in table.counts.iter().enumerate() {
                let (within, by) =
                    if grouping.within.is_some() { table.codes[slot] } else { (0, slot as u32) };
                let counts = counts.map(u64::from);
                let rows = counts.iter().sum();
                if rows == 0 || (grouping.by.is_some() && by == 0) {
                    continue;
                }
                let mut aggregate = Aggregate {
                    rows,
                    sums: table.sums.iter().map(|sums| sums[slot]).collect(),
                    ..Aggregate::default()
                };
                for (code, count) in counts.iter().enumerate().filter(|(_, count)| **count > 0) {
                    let key = class_encoder.key(code as u32);
                    if let Some(class) = classes.iter().position(|class| *class == key) {
                        aggregate.by_class[class] = *count;
                    }
                }
                let key = GroupKey {
                    within: self.encoders[&grouping.within].key(within),
                    by: self.encoders[&grouping.by].key(by),
                };
                groups.entry(key).or_default().add(&aggregate);
            }
        }
    }
}

impl Table {
    #[inline]
    fn slot(&mut self, within: u32, by: u32) -> u32 {
        match self.slot_of.get(within as usize).and_then(|slots| slots.get(by as usize)) {
            Some(&slot @ 1..) => slot,
            _ => self.new_slot(within, by),
        }
    }

    #[cold]
    fn new_slot(&mut self, within: u32, by: u32) -> u32 {
        self.slot_of.resize(self.slot_of.len().max(within as usize + 1), Vec::new());
        let slots = &mut self.slot_of[within as usize];
        slots.resize(slots.len().max(by as usize + 1), 0);
        slots[by as usize] = self.codes.len() as u32;
        self.codes.push((within, by));
        slots[by as usize]
    }
}
