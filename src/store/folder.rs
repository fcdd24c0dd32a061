//! The data folder: its lock, its format version, and a note of how far the log reaches.

use std::{
    collections::BTreeMap,
    fmt,
    fs::{self, File, TryLockError},
    io::ErrorKind,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::{Summary, disk::DiskSpace};
use crate::{
    atomic_file,
    event::{Name, RecordKind, Seq},
};

/// Version 2 adds kinds of record. Version 3 adds revisions, outcomes without a severity and the
/// steady clock. Each reads all that the versions before it have.
const FORMAT_VERSION: u64 = 3;
const LABEL: &str = "store.json";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Label {
    format_version: u64,
    /// Tells this log from an earlier one of the same node, whose `seq` also started at 1.
    log: Name,
    /// What the log held at some moment. sled takes damage near its end for a torn write and drops
    /// what follows without a word; this is how we notice.
    reached: BTreeMap<RecordKind, Seq>,
}

/// A data folder, locked for this process.
pub struct Folder {
    path: PathBuf,
    label: Label,
    _lock: File,
}

impl Folder {
    pub fn open_or_create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path)
            .with_context(|| format!("cannot make the data folder {}", path.display()))?;
        let lock = lock(path)?;
        let (label, is_new) = match fs::read(path.join(LABEL)) {
            Ok(bytes) => (parse_label(path, &bytes)?, false),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let log = Name::lossy(&format!("{:08x}", rand::random::<u32>()));
                (Label { format_version: FORMAT_VERSION, log, reached: BTreeMap::new() }, true)
            }
            Err(error) => {
                return Err(error)
                    .with_context(|| format!("cannot read {}", path.join(LABEL).display()));
            }
        };
        let folder = Self { path: path.to_owned(), label, _lock: lock };
        if is_new {
            folder
                .write_label(&folder.label)
                .with_context(|| format!("cannot write to the data folder {}", path.display()))?;
            File::open(path.join(".."))?.sync_all()?;
        }
        Ok(folder)
    }

    /// Makes an older Milepost refuse the store, before it holds anything that one cannot read.
    pub fn upgrade(&mut self) -> Result<()> {
        if self.label.format_version < FORMAT_VERSION {
            self.label.format_version = FORMAT_VERSION;
            self.write_label(&self.label)?;
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn log_id(&self) -> &Name {
        &self.label.log
    }

    /// Fails if the log holds less than it once did.
    pub fn check(&self, summary: &Summary) -> Result<()> {
        for (&kind, &reached) in &self.label.reached {
            let last = summary.span(kind).last;
            ensure!(
                last >= reached,
                "its {}s end at {last}, but once reached {reached}",
                kind.name()
            );
        }
        Ok(())
    }

    pub fn note(&mut self, summary: &Summary) -> Result<()> {
        let reached = summary.spans.iter().map(|(&kind, span)| (kind, span.last)).collect();
        let label = Label { reached, ..self.label.clone() };
        if label != self.label {
            self.write_label(&label)?;
            self.label = label;
        }
        Ok(())
    }

    fn write_label(&self, label: &Label) -> Result<()> {
        atomic_file::write_bytes(&self.path.join(LABEL), &serde_json::to_vec(label)?)
    }

    pub fn disk_space(&self) -> Result<DiskSpace> {
        let disk = rustix::fs::statvfs(&self.path)?;
        Ok(DiskSpace {
            file_bytes: fs::metadata(events(&self.path).join("db")).map_or(0, |file| file.len()),
            free_bytes: disk.f_bavail.saturating_mul(disk.f_frsize),
        })
    }
}

/// Where sled keeps its files.
pub fn events(folder: &Path) -> PathBuf {
    folder.join("events")
}

/// How far the log once reached, as far as the label can still say.
pub fn reached(folder: &Path) -> BTreeMap<RecordKind, Seq> {
    let label =
        fs::read(folder.join(LABEL)).ok().and_then(|bytes| parse_label(folder, &bytes).ok());
    label.map(|label| label.reached).unwrap_or_default()
}

pub fn move_store(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from.join(LABEL), to.join(LABEL))?;
    fs::rename(events(from), events(to))?;
    Ok(File::open(to)?.sync_all()?)
}

pub fn lock(folder: &Path) -> Result<File> {
    let cannot = || format!("cannot lock the data folder {}", folder.display());
    let lock = File::open(folder).with_context(cannot)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => {
            bail!(
                "the data folder {} is locked by another Milepost: stop that one, or pass another --data-dir",
                folder.display()
            )
        }
        Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
    }
}

/// The store's files do not hold what they should. The message says what to do.
#[derive(Debug)]
pub struct Damaged {
    folder: PathBuf,
    cause: String,
}

impl fmt::Display for Damaged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let folder = self.folder.display();
        let cause = &self.cause;
        write!(
            f,
            "the store in {folder} is damaged ({cause}): save what is readable with `milepost \
             store dump --salvage --data-dir {folder} --out FILE`, then `milepost store restore \
             FILE` into a new folder"
        )
    }
}

impl std::error::Error for Damaged {}

fn damaged(folder: &Path, cause: impl fmt::Display) -> anyhow::Error {
    Damaged { folder: folder.to_owned(), cause: format!("{cause:#}") }.into()
}

/// sled's file is still held, as it is for a moment after the log has closed.
#[derive(Debug)]
pub struct InUse;

impl fmt::Display for InUse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("its file is still in use")
    }
}

impl std::error::Error for InUse {}

/// Tells a failure of the machine, such as a full disk, from damage to the store's files.
pub fn explain(folder: &Path, error: anyhow::Error) -> anyhow::Error {
    let io = match error.downcast_ref() {
        Some(sled::Error::Io(io)) => Some(io),
        _ => error.downcast_ref::<std::io::Error>(),
    };
    if error.is::<InUse>() || io.is_some_and(|io| io.raw_os_error().is_some()) {
        return error.context(format!("cannot use the store in {}", folder.display()));
    }
    damaged(folder, error)
}

fn parse_label(folder: &Path, bytes: &[u8]) -> Result<Label> {
    let unreadable = |error| damaged(folder, format_args!("{LABEL}: {error}"));
    // The version comes first, as a newer label may have another shape.
    let label: serde_json::Value = serde_json::from_slice(bytes).map_err(unreadable)?;
    if let Some(version) =
        label["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION)
    {
        bail!(
            "the store in {} has format version {version}, newer than this Milepost reads ({FORMAT_VERSION}): upgrade Milepost",
            folder.display()
        );
    }
    serde_json::from_value(label).map_err(unreadable)
}
