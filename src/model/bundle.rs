//! A model on disk: a folder with a manifest and one safetensors file.

use std::{fs, path::Path, time::SystemTime};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::tensors::Tensors;

const FORMAT_VERSION: u64 = 2;
const MANIFEST: &str = "bundle.json";
const TENSORS: &str = "model.safetensors";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format_version: u64,
    kind: String,
    /// SHA-256 of everything that affects a prediction; see [`Manifest::digest`].
    checksum: String,
    features: Vec<String>,
    time_zones: Vec<String>,
    #[serde(default)]
    training: serde_json::Value,
}

impl Manifest {
    fn digest(&self, tensors: &[u8]) -> String {
        let lists = format!("{}\n{}\n", self.features.join(","), self.time_zones.join(","));
        hex::encode(Sha256::new().chain_update(lists).chain_update(tensors).finalize())
    }

    fn id(&self) -> String {
        format!("{}-{:.12}", self.kind, self.checksum)
    }
}

#[derive(Default)]
pub struct Bundle {
    /// Its kind and the start of its checksum. Empty until it is written.
    pub id: String,
    pub features: Vec<String>,
    pub time_zones: Vec<String>,
    /// How it was made, for people to read.
    pub training: serde_json::Value,
    pub tensors: Tensors,
}

impl Bundle {
    /// Returns the id.
    pub fn write(self, dir: &Path, kind: &str) -> Result<String> {
        let Self { features, time_zones, training, tensors, .. } = self;
        let tensors = tensors.to_bytes()?;
        let mut manifest = Manifest {
            format_version: FORMAT_VERSION,
            kind: kind.to_owned(),
            checksum: String::new(),
            features,
            time_zones,
            training,
        };
        manifest.checksum = manifest.digest(&tensors);
        let files = [
            (TENSORS, tensors),
            (MANIFEST, format!("{:#}\n", serde_json::to_value(&manifest)?).into_bytes()),
        ];
        // Both are written in full before either replaces the file of an earlier bundle.
        let draft = |name| dir.join(format!("{name}.new"));
        let write = || {
            for (name, bytes) in &files {
                fs::write(draft(name), bytes)?;
                fs::File::open(draft(name))?.sync_all()?;
            }
            files.iter().try_for_each(|(name, _)| fs::rename(draft(name), dir.join(name)))
        };
        make_folder(dir)?;
        write().with_context(|| cannot_write(dir))?;
        Ok(manifest.id())
    }

    pub fn read(dir: &Path, kind: &str) -> Result<Self> {
        let file = |name| fs::read(dir.join(name)).with_context(|| format!("cannot read {name}"));
        Self::parse(&file(MANIFEST)?, &file(TENSORS)?, kind)
    }

    pub fn parse(manifest: &[u8], tensors: &[u8], kind: &str) -> Result<Self> {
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
        let Manifest { features, time_zones, training, .. } = manifest;
        Ok(Self { id, features, time_zones, training, tensors: Tensors::from_bytes(tensors)? })
    }
}

/// For before training, so that no time is spent on a model that cannot be kept.
pub fn make_folder(dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).with_context(|| cannot_write(dir))
}

fn cannot_write(dir: &Path) -> String {
    format!("cannot write the model to {}", dir.display())
}

/// Changes whenever the files in `dir` do.
pub type Stamp = [Option<(SystemTime, u64, u64)>; 2];

pub fn stamp(dir: &Path) -> Stamp {
    use std::os::unix::fs::MetadataExt;
    [MANIFEST, TENSORS].map(|name| {
        let about = fs::metadata(dir.join(name)).ok()?;
        Some((about.modified().ok()?, about.len(), about.ino()))
    })
}

/// The place of each of a bundle's features among those that this Milepost computes.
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
