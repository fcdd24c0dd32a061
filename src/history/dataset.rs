//! The folders of history.

use std::{
    collections::BTreeMap,
    fmt, fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    str::FromStr,
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::live::{LIVE, LIVE_SCALE};
use crate::event::{Scale, Severity, ValidationError};

pub const FORMAT_VERSION: u64 = 2;
/// The data set that the demo makes up.
pub const SIMULATED: &str = "simulated";
pub const MANIFEST: &str = "import.json";
pub const ACCIDENTS: &str = "accidents.parquet";
/// Victims with the severity, time and place of their collision.
pub const VICTIMS: &str = "victims.parquet";
/// All victims whose collision was not in the data set at the time. The newest such file counts.
pub const UNMATCHED: &str = "unmatched-victims.parquet";

/// Safe as the name of a folder.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct DatasetName(String);

impl DatasetName {
    pub fn default_for(scale: Scale) -> Self {
        let name = match scale {
            Scale::Delay => "us-accidents",
            Scale::Injury => "switrs",
        };
        Self(name.to_owned())
    }

    /// The data set for injuries in a layout that is not known.
    pub fn injuries() -> Self {
        Self("injuries".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for DatasetName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_valid = text.len() <= 64
            && text.starts_with(char::is_alphanumeric)
            && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '-' | '_' | '.'));
        is_valid
            .then(|| Self(text.to_owned()))
            .ok_or("is not a name: use up to 64 letters, digits, - _ and .")
    }
}

impl fmt::Display for DatasetName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// What `import.json` says about the files beside it.
#[derive(Default, Serialize, Deserialize)]
pub struct Manifest {
    pub format_version: u64,
    pub scale: Scale,
    pub imported_at: jiff::Timestamp,
    pub sources: Vec<String>,
    pub accidents: u64,
    /// How many of the accidents are simulated.
    pub simulated: u64,
    pub victims: u64,
    pub unmatched_victims: Option<u64>,
    /// For each column, the lowest and the highest value that is no outlier.
    pub fences: BTreeMap<String, [f64; 2]>,

    // Version 1 has none of the rest.
    #[serde(default)]
    pub files: Vec<SourceFile>,
    /// Whether the data set's name came from the layout, and not from `--dataset`.
    #[serde(default)]
    pub is_named_by_layout: bool,
    /// The imports that no longer count, even if a crash has left their folders.
    #[serde(default)]
    pub replaces: Vec<ImportId>,
    /// How many accidents were left out as duplicates.
    #[serde(default)]
    pub duplicates: u64,
    /// Whether an accident or a victim has an injury of unknown degree.
    #[serde(default)]
    pub has_unknown_degree: bool,
    /// The south, west, north and east of nearly all its positions.
    #[serde(default)]
    pub bounds: Option<[f64; 4]>,
}

/// Identifies an import. Its time tells it from one of the same number out of another data folder.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ImportId {
    pub dataset: String,
    pub number: u64,
    pub imported_at: jiff::Timestamp,
}

impl ImportId {
    pub(super) fn is(&self, dataset: &DatasetName, import: &Import) -> bool {
        (&*self.dataset, self.number, self.imported_at)
            == (dataset.as_str(), import.number, import.manifest.imported_at)
    }
}

/// A file that an import has read.
#[derive(Clone, Serialize, Deserialize)]
pub struct SourceFile {
    pub path: String,
    /// A hash of its size, its two ends and the table that was chosen. A pipe has none.
    pub fingerprint: Option<String>,
    /// A hash of the mapping and the flags that it was read with.
    pub reading: String,
    /// Whether some of its crashes would have had a degree of injury from a file of victims.
    pub lacks_victims: bool,
}

pub struct Import {
    pub number: u64,
    pub folder: PathBuf,
    pub manifest: Manifest,
}

/// The file of the victims whose collision is not in the data set.
pub struct UnmatchedVictims {
    pub path: PathBuf,
    pub rows: u64,
}

pub struct Dataset {
    pub name: DatasetName,
    pub scale: Scale,
    /// The oldest first. The live data set has none.
    pub(super) imports: Vec<Import>,
}

impl Dataset {
    pub(super) fn empty(name: DatasetName, scale: Scale) -> Self {
        Self { name, scale, imports: Vec::new() }
    }

    /// Changes with every import that is added or removed.
    pub fn version(&self) -> String {
        format!(
            "{} {:?}",
            self.name,
            Vec::from_iter(self.imports.iter().map(|import| import.manifest.imported_at))
        )
    }

    pub fn is_live(&self) -> bool {
        self.name.as_str() == LIVE
    }

    /// Whether any of its accidents is simulated.
    pub(super) fn has_simulated(&self) -> bool {
        self.count(|manifest| manifest.simulated) > 0
    }

    pub(super) fn has_unknown_degree(&self) -> bool {
        self.imports.iter().any(|import| import.manifest.has_unknown_degree)
    }

    /// The levels that its results list, the mildest first. An unknown degree of injury is among them
    /// only if a row has it.
    pub(super) fn levels(&self) -> Vec<Severity> {
        let is_listed =
            |level: &Severity| *level != Severity::UNKNOWN_DEGREE || self.has_unknown_degree();
        self.scale.reported_levels().filter(is_listed).collect()
    }

    /// The south, west, north and east of nearly all its positions, if its imports have noted them.
    pub(super) fn bounds(&self) -> Option<[f64; 4]> {
        let all = self.imports.iter().filter_map(|import| import.manifest.bounds);
        all.reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])])
    }

    /// Leaves out some imports, as if they had never been.
    pub(super) fn without(mut self, replaced: &[ImportId]) -> Option<Self> {
        self.imports.retain(|import| !replaced.iter().any(|id| id.is(&self.name, import)));
        self.scale = self.imports.first()?.manifest.scale;
        Some(self)
    }

    /// Adds up one figure of every import.
    pub(super) fn count(&self, of: impl Fn(&Manifest) -> u64) -> u64 {
        self.imports.iter().map(|import| of(&import.manifest)).sum()
    }

    pub fn accident_files(&self) -> Vec<PathBuf> {
        self.files(ACCIDENTS, |manifest| manifest.accidents)
    }

    pub(super) fn victim_files(&self) -> Vec<PathBuf> {
        self.files(VICTIMS, |manifest| manifest.victims)
    }

    fn files(&self, name: &str, rows: impl Fn(&Manifest) -> u64) -> Vec<PathBuf> {
        let filled = self.imports.iter().filter(|import| rows(&import.manifest) > 0);
        filled.map(|import| import.folder.join(name)).collect()
    }

    /// The file of victims without a collision, and how many they are.
    pub(super) fn unmatched(&self) -> Option<UnmatchedVictims> {
        let newest = self
            .imports
            .iter()
            .rev()
            .find_map(|import| Some((import, import.manifest.unmatched_victims?)));
        newest
            .filter(|(_, rows)| *rows > 0)
            .map(|(import, rows)| UnmatchedVictims { path: import.folder.join(UNMATCHED), rows })
    }
}

#[derive(Clone)]
pub struct History {
    pub(super) data_dir: PathBuf,
}

impl History {
    pub fn new(data_dir: &Path) -> Self {
        Self { data_dir: data_dir.to_owned() }
    }

    pub(super) fn folder(&self) -> PathBuf {
        self.data_dir.join("history")
    }

    /// The data sets with the numbers of their imports, the first imported first and the demo's last.
    pub(super) fn numbers(&self) -> Result<Vec<(DatasetName, Vec<u64>)>> {
        let mut datasets = Vec::new();
        for name in folders::<DatasetName>(&self.folder())? {
            let numbers = folders(&self.folder().join(name.as_str()))?;
            datasets.extend((!numbers.is_empty()).then_some((name, numbers)));
        }
        datasets.sort_by_key(|(name, numbers)| (name.as_str() == SIMULATED, numbers[0]));
        Ok(datasets)
    }

    pub(super) fn import_folder(&self, name: &DatasetName, number: u64) -> PathBuf {
        self.folder().join(name.as_str()).join(format!("{number:06}"))
    }

    pub fn names(&self) -> Result<Vec<DatasetName>> {
        Ok(self.numbers()?.into_iter().map(|(name, _)| name).collect())
    }

    /// Says that there is no such data set, and which there are.
    pub fn no_such(&self, wanted: &DatasetName) -> Result<ValidationError> {
        let names = self.names()?;
        let names: Vec<&str> = names.iter().map(DatasetName::as_str).chain([LIVE]).collect();
        let problem = format_args!("has not been imported; there are: {}", names.join(", "));
        Ok(ValidationError::of_value("dataset", wanted.as_str(), problem))
    }

    pub(super) fn open_import(&self, name: &DatasetName, number: u64) -> Result<Import> {
        let folder = self.import_folder(name, number);
        let manifest = read_manifest(&folder.join(MANIFEST))
            .with_context(|| format!("cannot read the import in {}", folder.display()))?;
        Ok(Import { number, folder, manifest })
    }

    /// Without a name, the first imported.
    pub fn dataset(&self, wanted: Option<&DatasetName>) -> Result<Option<Dataset>> {
        if let Some(live) = wanted.filter(|name| name.as_str() == LIVE) {
            return Ok(Some(Dataset::empty(live.clone(), LIVE_SCALE)));
        }
        let found = self
            .numbers()?
            .into_iter()
            .find(|(name, _)| wanted.is_none_or(|wanted| wanted == name));
        let Some((name, numbers)) = found else { return Ok(None) };
        let open = |number| self.open_import(&name, number);
        let imports: Vec<Import> = numbers.into_iter().map(open).collect::<Result<_>>()?;
        let replaced: Vec<_> = imports.iter().flat_map(|it| it.manifest.replaces.clone()).collect();
        Ok(Dataset { name, scale: Scale::default(), imports }.without(&replaced))
    }
}

/// The folders whose names can be read as a `T`, in order.
fn folders<T: FromStr + Ord>(parent: &Path) -> Result<Vec<T>> {
    let entries = match fs::read_dir(parent) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.with_context(|| format!("cannot read {}", parent.display()))?,
    };
    let mut found = Vec::new();
    for entry in entries {
        let entry = entry?;
        let name = entry.file_name().to_str().and_then(|name| name.parse().ok());
        found.extend(name.filter(|_| entry.path().is_dir()));
    }
    found.sort();
    Ok(found)
}

fn read_manifest(path: &Path) -> Result<Manifest> {
    // The version comes first, as a newer manifest may have another shape.
    let manifest: serde_json::Value =
        serde_json::from_slice(&fs::read(path).context(MANIFEST)?).context(MANIFEST)?;
    let version = manifest["format_version"].as_u64().unwrap_or(FORMAT_VERSION);
    ensure!(
        version <= FORMAT_VERSION,
        "it has format version {version}, newer than this Milepost reads ({FORMAT_VERSION}): upgrade Milepost"
    );
    serde_json::from_value(manifest).context(MANIFEST)
}
