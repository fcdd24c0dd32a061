//! The store as versioned JSON Lines: a header, a line per record, and a closing count.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{BufRead, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Checkpoint, NodeProgress, Retention, Store, chunk, folder, rescue,
    summary::Totals,
    writer::{Changes, Writer},
};
use crate::event::{Name, RecordKind, RecordSource, Seq, StoredRecord};

/// Version 2 adds kinds of record. Version 3 adds revisions, outcomes without a severity, items of
/// feeds, and alerts.
const FORMAT_VERSION: u64 = 3;
const BATCH_RECORDS: usize = 1000;
const SALVAGE_BLOCK: usize = 64 * 1024;
const LONGEST_FRAME: usize = 8192;
const KEEP_ALL: Retention = Retention { age: Duration::MAX, disk_bytes: u64::MAX };

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    milepost_dump: u64,
    /// Absent after a salvage; a restore then counts the records.
    totals: Option<Totals>,
    /// The last `seq` given out, which a restored store goes on from.
    last: BTreeMap<RecordKind, Seq>,
    #[serde(rename = "marks")]
    checkpoints: BTreeMap<String, u64>,
    nodes: BTreeMap<Name, NodeProgress>,
}

#[derive(Deserialize)]
struct Line<'a> {
    kind: Option<RecordKind>,
    #[serde(borrow)]
    record: Option<&'a RawValue>,
    records: Option<u64>,
}

struct Dump<W> {
    out: W,
    records: u64,
}

impl<W: Write> Dump<W> {
    fn start(mut out: W, header: Header) -> Result<Self> {
        writeln!(
            out,
            "{}",
            serde_json::to_string(&Header { milepost_dump: FORMAT_VERSION, ..header })?
        )?;
        Ok(Self { out, records: 0 })
    }

    fn add(&mut self, record: &StoredRecord) -> Result<()> {
        self.records += 1;
        Ok(writeln!(
            self.out,
            r#"{{"kind":"{}","record":{}}}"#,
            record.kind().name(),
            record.text()
        )?)
    }

    fn finish(mut self) -> Result<u64> {
        writeln!(self.out, r#"{{"records":{}}}"#, self.records)?;
        self.out.flush()?;
        Ok(self.records)
    }
}

fn require_store(folder: &Path) -> Result<()> {
    ensure!(folder::events(folder).is_dir(), "there is no store in {}", folder.display());
    Ok(())
}

/// Opens the store of a node that is not running, and removes nothing from it.
pub fn open_stopped(folder: &Path) -> Result<Store> {
    require_store(folder)?;
    Store::open(folder, KEEP_ALL, 0)
}

/// Writes a stopped node's store as a dump. Returns the number of records.
pub fn dump(folder: &Path, out: impl Write) -> Result<u64> {
    let store = open_stopped(folder)?;
    let log = store.log();
    let summary = log.summary();
    let last = RecordKind::all().map(|kind| (kind, summary.span(kind).last)).collect();
    let checkpoints = log.memory().checkpoints.clone();
    let mut dump = Dump::start(
        out,
        Header {
            totals: Some(summary.totals),
            last,
            checkpoints,
            nodes: log.nodes(),
            ..Header::default()
        },
    )?;
    for kind in RecordKind::all() {
        log.each_record(kind, &mut |record| dump.add(record))?;
    }
    dump.finish()
}

/// Dumps every intact chunk in sled's file, without sled and without changing anything. Returns the
/// number of records, and how many between them could not be found.
pub fn salvage(folder: &Path, out: impl Write) -> Result<(u64, u64)> {
    require_store(folder)?;
    let _lock = folder::lock(folder)?;
    let paths = [folder::events(folder).join("db"), rescue::path(folder)];
    let open = |path: &PathBuf| {
        File::open(path).with_context(|| format!("cannot read {}", path.display()))
    };
    let files: Vec<File> =
        paths.iter().filter(|path| path.exists()).map(open).collect::<Result<_>>()?;

    // sled keeps several copies of a chunk, in no order.
    let mut found = BTreeMap::new();
    for file in &files {
        for start in (0..file.metadata()?.len()).step_by(SALVAGE_BLOCK) {
            let block = read_or_skip(file, start, SALVAGE_BLOCK + LONGEST_FRAME);
            for offset in 0..block.len().min(SALVAGE_BLOCK) {
                if let Some([.., last]) = chunk::sniff(&block[offset..]).as_deref() {
                    found.insert((last.kind(), last.seq), (file, start + offset as u64));
                }
            }
        }
    }

    let mut dump = Dump::start(out, Header { last: folder::reached(folder), ..Header::default() })?;
    let mut missing = 0;
    let mut reached = BTreeMap::new();
    for ((kind, _), (file, offset)) in found {
        for record in chunk::sniff(&read_or_skip(file, offset, LONGEST_FRAME)).unwrap_or_default() {
            match reached.get(&kind) {
                Some(&previous) if record.seq <= previous => continue,
                Some(&previous) => missing += record.seq.since(previous) - 1,
                None => {}
            }
            reached.insert(kind, record.seq);
            dump.add(&record)?;
        }
    }
    let unreached = folder::reached(folder)
        .into_iter()
        .map(|(kind, last)| last.since(reached.get(&kind).copied().unwrap_or_default()));
    Ok((dump.finish()?, missing + unreached.sum::<u64>()))
}

/// What the disk cannot read counts as empty.
fn read_or_skip(file: &File, offset: u64, length: usize) -> Vec<u8> {
    let mut buffer = vec![0; length];
    let read = file.read_at(&mut buffer, offset).unwrap_or(0);
    buffer.truncate(read);
    buffer
}

/// Makes a new store from a dump, with every `seq` as it was. Returns the number of records.
pub fn restore(folder: &Path, input: impl BufRead) -> Result<u64> {
    ensure!(
        !folder::events(folder).exists(),
        "{} already holds a store: restore into a new folder",
        folder.display()
    );
    // Built aside and moved into place, so that a restore that fails leaves no half store.
    let draft = folder.join("restoring");
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let _lock = folder::lock(folder)?;
    if draft.exists() {
        fs::remove_dir_all(&draft)?;
    }
    let restored = fill(Store::open(&draft, KEEP_ALL, 0)?.writer, input);
    if restored.is_ok() {
        folder::move_store(&draft, folder)?;
    }
    fs::remove_dir_all(&draft)?;
    restored
}

fn fill(mut writer: Writer, input: impl BufRead) -> Result<u64> {
    let mut lines = input.lines().zip(1u64..);
    let first = lines.next().context("the dump is empty")?.0?;
    let first: serde_json::Value =
        serde_json::from_str(first.trim_start_matches('\u{feff}')).unwrap_or_default();
    match first["milepost_dump"].as_u64() {
        Some(1..=FORMAT_VERSION) => {}
        Some(version) => bail!(
            "the dump has format version {version}, and this Milepost reads {FORMAT_VERSION}: upgrade Milepost"
        ),
        None => bail!("this is not a dump: its first line lacks milepost_dump"),
    }
    let header: Header = serde_json::from_value(first).context("line 1")?;

    let log = writer.log().clone();
    let now = Timestamp::now();
    let mut records = Vec::new();
    let mut counted = Totals::default();
    let mut reached = BTreeMap::new();
    let mut count = 0;
    let mut announced = None;
    for (line, number) in lines {
        let line = line?;
        if line.trim().is_empty() {
            continue;
        }
        let place = || format!("line {number}");
        let line: Line = serde_json::from_str(&line).with_context(place)?;
        announced = line.records;
        let Some(json) = line.record else { continue };
        let kind = line.kind.with_context(|| format!("line {number} has no kind"))?;
        let stored = StoredRecord::parse(kind, json.get().to_owned().into()).with_context(place)?;
        let in_order = reached.insert(kind, stored.seq).unwrap_or_default() < stored.seq;
        ensure!(
            in_order && chunk::fits_as_stored(&stored.json),
            "line {number} is out of order or too large"
        );
        // The prediction that a revision replaces has been counted for its incident.
        if stored.record.meta().is_some_and(|meta| meta.replaces.is_some()) {
            counted.revisions += 1;
        } else {
            counted.count(&stored.record);
        }
        count += 1;
        records.push(Arc::new(stored));
        if records.len() == BATCH_RECORDS {
            let records = std::mem::take(&mut records);
            writer.append(Changes { records, ..Changes::new(log.summary()) }, now)?;
        }
    }
    ensure!(
        announced == Some(count),
        "the dump is cut or edited: its closing line does not count {count} records"
    );

    let checkpoints = header
        .checkpoints
        .into_iter()
        .map(|(name, position)| Checkpoint { name: name.into(), position })
        .collect();
    let mut summary = log.summary();
    summary.totals = header.totals.unwrap_or(counted);
    for (kind, last) in header.last {
        let span = summary.span_mut(kind);
        span.issued = span.issued.max(last);
    }
    writer.append(
        Changes { records, checkpoints, nodes: header.nodes, ..Changes::new(summary) },
        now,
    )?;
    writer.note_progress()?;
    Ok(count)
}
