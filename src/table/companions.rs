//! The other files that a mapping reads beside a table of crashes: more columns, or the victims.

use std::{
    borrow::Cow,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{
    Detail, Options, Reader, RowUse,
    mapped::Places,
    reader::{Rows, can_be_read_again},
};
use crate::{
    event::Field,
    mapping::{
        Join, Mapping, RowKind, Source,
        injury::{self, Victims},
    },
};

/// Finds a file that a mapping names. It is beside the main file, or else in the working folder.
pub fn beside(main: &Path, named: &Path) -> PathBuf {
    let beside = main.with_file_name(named);
    if beside.exists() || !named.exists() { beside } else { named.to_owned() }
}

/// Gives a key as two files compare it. Spreadsheets strip leading zeros, and pandas adds `.0`.
fn plain(key: &str) -> &str {
    let key = key.trim();
    key.strip_suffix(".0").unwrap_or(key).trim_start_matches('0')
}

/// The rows of the file that `[join]` names, by their key. Of two rows with one key, the first counts.
pub struct JoinedFile {
    pub places: Places,
    rows: HashMap<String, Vec<Box<str>>>,
}

impl JoinedFile {
    pub fn read(main: &Path, join: &Join, options: &Options) -> Result<Self> {
        let path = beside(main, &join.file);
        let read = || {
            let options =
                Options { any_table: true, encoding: options.encoding, ..Options::default() };
            let mut file = Rows::start(&path, &options, true)?;
            let mut joined = Self { places: Places::default(), rows: HashMap::default() };
            while file.advance()? {
                if file.is_at_new_batch() {
                    joined.places = Places::of(&file.batch().header.names);
                }
                let row = file.current();
                let cell = |place| row.cells.get(place);
                let key = join.key.0.iter().find_map(|source| joined.places.read(source, cell));
                let key = key.with_context(|| format!("it has no column {}", join.key))?;
                let cells = || row.cells.iter().map(Box::from).collect();
                joined.rows.entry(plain(&key).to_owned()).or_insert_with(cells);
            }
            anyhow::Ok(joined)
        };
        read().with_context(|| format!("cannot join {}", path.display()))
    }

    /// Finds the row with a key, as a function that gives the text of its sources.
    pub fn row<'a>(
        &'a self,
        key: &str,
    ) -> Option<impl Fn(&Source) -> Option<Cow<'a, str>> + use<'a>> {
        let cells = self.rows.get(plain(key))?;
        Some(|source: &Source| {
            self.places.read(source, |place| cells.get(place).map(|cell| &**cell))
        })
    }
}

/// The victims of each crash, by the crash's id.
#[derive(Default)]
pub struct VictimsByCrash(HashMap<Box<str>, Victims>);

impl VictimsByCrash {
    pub fn of(&self, id: &str) -> Option<Victims> {
        self.0.get(plain(id)).copied()
    }

    fn read(paths: &[PathBuf], mapping: &Arc<Mapping>, options: &Options) -> Result<Self> {
        let options = Options {
            mapping: Some(mapping.clone()),
            table: options.table.clone().filter(|_| mapping.rows == RowKind::Victims),
            ..options.for_victims()
        };
        let mut all = Self::default();
        // A file that cannot be opened so has no victims, or else its own import reports the fault.
        for mut reader in paths.iter().filter_map(|path| Reader::open_again(path, &options)) {
            let mut own = Self::default();
            while let Some(line) = reader.next()? {
                let Some(record) = line.record.ok().filter(|_| line.usage == RowUse::Read) else {
                    continue;
                };
                let level = record.details.get(Detail::Injury).and_then(injury::level_of_words);
                if let Some((id, level)) = record.fields.get(Field::Id).zip(level) {
                    own.0.entry(plain(id).into()).or_default().add(level);
                }
            }
            // Files that overlap have the same victims, who must not count twice.
            all.0.extend(own.0);
        }
        Ok(all)
    }
}

/// The files of one command, in which the victims of its crashes are looked for.
#[derive(Default)]
pub struct VictimFiles {
    paths: Vec<PathBuf>,
    /// What has been read, by the name of the mapping.
    read: Mutex<HashMap<String, Arc<VictimsByCrash>>>,
}

impl VictimFiles {
    pub fn new(paths: &[PathBuf]) -> Self {
        Self { paths: paths.to_vec(), ..Self::default() }
    }

    /// Adds up the victims for the crashes of `main`, if their mapping needs that.
    pub fn for_crashes(
        &self,
        main: &Path,
        mapping: &Arc<Mapping>,
        options: &Options,
    ) -> Result<Option<Arc<VictimsByCrash>>> {
        if mapping.rows == RowKind::Victims {
            ensure!(
                can_be_read_again(main),
                "its rows are folded into crashes, so it must be a file, not a pipe"
            );
            return Ok(Some(VictimsByCrash::read(&[main.to_owned()], mapping, options)?.into()));
        }
        if !mapping.takes_severity_from_victims() {
            return Ok(None);
        }
        if let Some(victims) = self.read.lock().get(&mapping.name) {
            return Ok(Some(victims.clone()));
        }
        let victims = Arc::new(VictimsByCrash::read(&self.paths, mapping, options)?);
        self.read.lock().insert(mapping.name.clone(), victims.clone());
        Ok(Some(victims))
    }
}
