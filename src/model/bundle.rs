//! A model on disk: a folder with a manifest and one safetensors file.

use std::{fs, io::Write, os::unix::fs::MetadataExt, path::Path, time::SystemTime};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::tensors::Tensors;
use crate::{atomic_file::Draft, event::Scale};

const FORMAT_VERSION: u64 = 2;
const MANIFEST: &str = "bundle.json";
const TENSORS: &str = "model.safetensors";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format_version: u64,
    kind: String,
    /// Left out for the delay scale, which is what a manifest without it means.
    #[serde(default, skip_serializing_if = "is_delay")]
    scale: Scale,
    /// SHA-256 of everything that affects a prediction; see [`Manifest::digest`].
    checksum: String,
    features: Vec<String>,
    time_zones: Vec<String>,
    #[serde(default)]
    training: serde_json::Value,
}

fn is_delay(scale: &Scale) -> bool {
    *scale == Scale::Delay
}

impl Manifest {
    fn digest(&self, tensors: &[u8]) -> String {
        let mut lists = format!("{}\n{}\n", self.features.join(","), self.time_zones.join(","));
        if !is_delay(&self.scale) {
            lists += self.scale.name();
            lists += "\n";
        }
        hex::encode(Sha256::new().chain_update(lists).chain_update(tensors).finalize())
    }

    fn id(&self) -> String {
        let stem = if self.scale == Scale::Injury { self.scale.name() } else { &self.kind };
        format!("{stem}-{:.12}", self.checksum)
    }
}

/// The content of a model's folder.
#[derive(Default)]
pub struct Bundle {
    /// Its kind and the start of its checksum. Empty until it is written.
    pub id: String,
    /// What a severity bundle predicts. Other kinds of bundle ignore it.
    pub scale: Scale,
    pub features: Vec<String>,
    pub time_zones: Vec<String>,
    /// How it was made, for people to read.
    pub training: serde_json::Value,
    pub tensors: Tensors,
}

impl Bundle {
    /// Writes the bundle to `dir` and returns its id.
    pub fn write(self, dir: &Path, kind: &str) -> Result<String> {
        let Self { scale, features, time_zones, training, tensors, .. } = self;
        let tensors = tensors.to_bytes()?;
        let mut manifest = Manifest {
            format_version: FORMAT_VERSION,
            kind: kind.to_owned(),
            scale,
            checksum: String::new(),
            features,
            time_zones,
            training,
        };
        manifest.checksum = manifest.digest(&tensors);
        let json = format!("{:#}\n", serde_json::to_value(&manifest)?);
        make_folder(dir)?;
        replace_files(dir, &tensors, json.as_bytes()).with_context(|| cannot_write(dir))?;
        Ok(manifest.id())
    }

    /// Reads the bundle in `dir`, which must be of this kind.
    pub fn read(dir: &Path, kind: &str) -> Result<Self> {
        let file = |name| fs::read(dir.join(name)).with_context(|| format!("cannot read {name}"));
        Self::parse(&file(MANIFEST)?, &file(TENSORS)?.into(), kind)
    }

    /// Reads a bundle from the bytes of its two files, and checks its version, kind and checksum.
    pub fn parse(manifest: &[u8], tensors: &Bytes, kind: &str) -> Result<Self> {
        let damaged = || format!("{MANIFEST} is damaged");
        // The version comes first, as a newer manifest may have another shape.
        let manifest: serde_json::Value = serde_json::from_slice(manifest).with_context(damaged)?;
        let version = manifest["format_version"].as_u64().unwrap_or(FORMAT_VERSION);
        ensure!(
            version <= FORMAT_VERSION,
            "its format version {version} is newer than this Milepost reads ({FORMAT_VERSION}): upgrade Milepost"
        );
        let manifest: Manifest = serde_json::from_value(manifest).with_context(damaged)?;
        ensure!(manifest.kind == kind, "it is a {} bundle, not a {kind} bundle", manifest.kind);
        ensure!(
            manifest.digest(tensors) == manifest.checksum,
            "it is damaged (the checksum does not match): copy or train it again"
        );
        let id = manifest.id();
        let Manifest { scale, features, time_zones, training, .. } = manifest;
        Ok(Self {
            id,
            scale,
            features,
            time_zones,
            training,
            tensors: Tensors::from_bytes(tensors)?,
        })
    }
}

/// Writes and syncs both files in full before either replaces the file of an earlier bundle.
fn replace_files(dir: &Path, tensors: &[u8], manifest: &[u8]) -> Result<()> {
    let draft = |name: &str, bytes: &[u8]| -> Result<Draft> {
        let mut draft = Draft::create(&dir.join(name))?;
        draft.file().write_all(bytes)?;
        draft.file().sync_all()?;
        Ok(draft)
    };
    let tensors = draft(TENSORS, tensors)?;
    let manifest = draft(MANIFEST, manifest)?;
    tensors.commit()?;
    manifest.commit()
}

/// Creates a bundle's folder. Training calls it first, so that no time is spent on a model that
/// cannot be saved.
pub fn make_folder(dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).with_context(|| cannot_write(dir))
}

fn cannot_write(dir: &Path) -> String {
    format!("cannot write the model to {}", dir.display())
}

/// Identifies one version of a file.
#[derive(Clone, Copy, PartialEq)]
pub struct FileStamp {
    modified: SystemTime,
    length: u64,
    inode: u64,
}

/// Identifies one version of a bundle's two files. A file that is missing is `None`.
pub type Stamp = [Option<FileStamp>; 2];

/// Reads the stamp of the bundle in `dir`, which changes whenever its files do.
pub fn stamp(dir: &Path) -> Stamp {
    [MANIFEST, TENSORS].map(|name| {
        let file = fs::metadata(dir.join(name)).ok()?;
        Some(FileStamp { modified: file.modified().ok()?, length: file.len(), inode: file.ino() })
    })
}

/// Finds the column of each of a bundle's features among those that this Milepost computes.
pub fn columns(needed: &[String], known: &[String]) -> Result<Vec<usize>> {
    ensure!(!needed.is_empty(), "it lists no features");
    let column = |name: &String| {
        let found = known.iter().position(|known| known == name);
        found.with_context(|| {
            format!(
                "it needs the feature {name}, which is newer than this Milepost: upgrade Milepost"
            )
        })
    };
    needed.iter().map(column).collect()
}
