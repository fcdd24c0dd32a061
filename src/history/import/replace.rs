//! Finds the earlier imports that a new one replaces: those of the same files, read in another way.

use std::{
    fs::{self, File},
    io::{Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use arrow_array::Float64Array;
use foldhash::HashSet;
use twox_hash::XxHash3_128;

use crate::{
    event::{Position, Scale},
    history::{
        Dataset, DatasetName, History,
        dataset::{ACCIDENTS, Import, SourceFile},
        files::{self, typed},
        imports::ImportInfo,
    },
    table::{Options, Reader},
};

/// How much of each end of a file goes into its fingerprint.
const END_BYTES: u64 = 1 << 20;
/// The share of an import's positions that a file must have, to be the file that it was made from.
const SAME_POSITIONS: f64 = 0.95;

/// Describes a file, and the way in which it is about to be read.
pub fn describe(path: &Path, options: &Options) -> SourceFile {
    let digest = |bytes: &[u8]| format!("{:032x}", XxHash3_128::oneshot(bytes));
    let table = options.table.as_deref().or_else(|| options.mapping.as_ref()?.table.as_deref());
    let content = sample(path).map(|mut bytes| {
        bytes.extend(table.unwrap_or_default().to_lowercase().bytes());
        digest(&bytes)
    });
    let own_mapping = options.mapping.as_ref().map(|mapping| &mapping.text);
    let maps = Vec::from_iter(options.map.iter().map(ToString::to_string));
    let choices = [
        options.date_order.map(<&str>::from),
        options.encoding.map(|encoding| encoding.name()),
        options.scale.map(Scale::name),
    ];
    SourceFile {
        path: path.display().to_string(),
        fingerprint: content,
        reading: digest(serde_json::json!([own_mapping, maps, choices]).to_string().as_bytes()),
        lacks_victims: false,
    }
}

/// Gives the size and the two ends of a file, or of each file of a folder. A pipe has none.
fn sample(path: &Path) -> Option<Vec<u8>> {
    if path.is_dir() {
        let mut parts: Vec<_> =
            fs::read_dir(path).ok()?.flatten().map(|part| part.path()).collect();
        parts.sort();
        let hashes = parts.iter().filter(|part| part.is_file()).filter_map(|part| sample(part));
        return Some(hashes.flat_map(|bytes| XxHash3_128::oneshot(&bytes).to_le_bytes()).collect());
    }
    let length = fs::metadata(path).ok().filter(fs::Metadata::is_file)?.len();
    let mut file = File::open(path).ok()?;
    let mut bytes = length.to_le_bytes().to_vec();
    for start in [0, length.saturating_sub(END_BYTES)] {
        file.seek(SeekFrom::Start(start)).ok()?;
        file.by_ref().take(END_BYTES).read_to_end(&mut bytes).ok()?;
    }
    Some(bytes)
}

/// The files of the new import.
pub struct NewFiles<'a> {
    pub paths: &'a [PathBuf],
    pub described: &'a [SourceFile],
    pub options: &'a Options,
    /// The data set that the user has named.
    pub dataset: Option<&'a DatasetName>,
}

impl NewFiles<'_> {
    /// Lists the imports to replace. Fails if one of them also has rows of other files.
    pub fn replaced(&self, history: &History) -> Result<Vec<ImportInfo>> {
        let mut replaced: Vec<ImportInfo> = Vec::new();
        for dataset in history.readable()? {
            for import in dataset.imports.iter().filter(|import| self.is_read_anew(import)) {
                if !self.may_replace(&dataset, import) {
                    tracing::warn!(
                        "{0} keeps another reading of the same file: `milepost history remove {0} \
                         --import {1}` removes it",
                        dataset.name,
                        import.number
                    );
                    continue;
                }
                for import in [import].into_iter().chain(dataset.built_on(import.number)) {
                    self.check_has_all_files(&dataset, import)?;
                    let import = ImportInfo::of(&dataset, import);
                    if replaced.iter().all(|known| known.id() != import.id()) {
                        replaced.push(import);
                    }
                }
            }
        }
        Ok(replaced)
    }

    /// A data set that the user has named, then or now, is only changed by an import into it.
    fn may_replace(&self, dataset: &Dataset, import: &Import) -> bool {
        if let Some(name) = self.dataset {
            return *name == dataset.name;
        }
        let is_of_mapping =
            self.options.mapping.as_ref().is_some_and(|it| it.name == dataset.name.as_str());
        let is_usual =
            [Scale::Delay, Scale::Injury].map(DatasetName::default_for).contains(&dataset.name);
        is_of_mapping || is_usual || import.manifest.is_named_by_layout
    }

    fn same_as(&self, old: &SourceFile) -> Option<&SourceFile> {
        self.described
            .iter()
            .find(|new| new.fingerprint.is_some() && new.fingerprint == old.fingerprint)
    }

    /// Finds the path that has the name of a source such as `data/2020.zip:crashes.csv`.
    fn named_like(&self, source: &str) -> Option<&PathBuf> {
        let name = Path::new(source.split(':').next()?).file_name()?;
        self.paths.iter().find(|path| path.file_name() == Some(name))
    }

    fn is_read_anew(&self, import: &Import) -> bool {
        let files = &import.manifest.files;
        if files.is_empty() {
            return self.is_source_of_version_1(import);
        }
        files.iter().any(|old| {
            let may_have_victims = old.lacks_victims && self.paths.len() > 1;
            self.same_as(old).is_some_and(|new| new.reading != old.reading || may_have_victims)
        })
    }

    /// An import of version 1 knows only the names of its files, and a name may have been used
    /// again. So its positions are compared too.
    fn is_source_of_version_1(&self, import: &Import) -> bool {
        let sources = import.manifest.sources.iter();
        let paths: Option<HashSet<_>> = sources.map(|source| self.named_like(source)).collect();
        let Some(paths) = paths else { return false };
        let cell =
            |north: f64, east: f64| [north, east].map(|degrees| (degrees * 1e4).round() as i32);
        let options = Options { force: true, ..self.options.clone() };
        let is_plain = options.map.is_empty() && options.scale.is_none();
        let mut positions = HashSet::default();
        for mut reader in paths.into_iter().filter_map(|path| Reader::open_again(path, &options)) {
            while let Ok(Some(line)) = reader.next() {
                let has_new_scale =
                    line.severity.scale().is_some_and(|it| it != import.manifest.scale);
                if is_plain && line.header.mapped.is_none() && !has_new_scale {
                    return false;
                }
                let position = line.record.and_then(|record| Position::read(&record.fields));
                positions.extend(position.map(|it| cell(it.latitude(), it.longitude())));
            }
        }
        let (mut found, mut all) = (0, 0);
        let columns = ["latitude", "longitude"];
        let read = files::read_all(&[import.folder.join(ACCIDENTS)], &columns, |batch| {
            let [north, east] = columns.map(|name| typed::<Float64Array>(&batch, name));
            for (north, east) in
                north?.iter().zip(east?).filter_map(|(north, east)| north.zip(east))
            {
                all += 1;
                found += u32::from(positions.contains(&cell(north, east)));
            }
            Ok(())
        });
        read.is_ok() && all > 0 && f64::from(found) >= SAME_POSITIONS * f64::from(all)
    }

    fn check_has_all_files(&self, dataset: &Dataset, import: &Import) -> Result<()> {
        let manifest = &import.manifest;
        let lacking: Vec<&str> = match &manifest.files[..] {
            [] => manifest
                .sources
                .iter()
                .filter(|it| self.named_like(it).is_none())
                .map(|it| &**it)
                .collect(),
            files => {
                files.iter().filter(|it| self.same_as(it).is_none()).map(|it| &*it.path).collect()
            }
        };
        if lacking.is_empty() {
            return Ok(());
        }
        bail!(
            "this would replace import {} of {}, which also has rows of {}. Pass those files too, or \
             first run `milepost history remove {1} --import {0}`",
            import.number,
            dataset.name,
            lacking.join(", ")
        )
    }
}
