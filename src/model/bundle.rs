//! A model on disk: a folder with a manifest and one safetensors file.

use std::{fs, path::Path};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Model, blend::Blend, mlp::Mlp, tensors::Tensors, trees::Forest};
use crate::{
    enrich::{AVERAGED, Atlas, Cell, Climate, Place, Places, Setting, features},
    event::{CLASSES, State},
};

const FORMAT_VERSION: u64 = 1;
const KIND: &str = "severity";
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
    /// How the bundle was made, for people to read.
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

/// Returns the bundle's id.
pub fn write(
    dir: &Path,
    atlas: &Atlas,
    mut tensors: Tensors,
    training: serde_json::Value,
) -> Result<String> {
    save_atlas(atlas, &mut tensors)?;
    let tensors = tensors.to_bytes()?;
    let mut manifest = Manifest {
        format_version: FORMAT_VERSION,
        kind: KIND.to_owned(),
        checksum: String::new(),
        features: features::names(),
        time_zones: atlas.time_zones.clone(),
        training,
    };
    manifest.checksum = manifest.digest(&tensors);
    let files = [
        (TENSORS, tensors),
        (MANIFEST, format!("{:#}\n", serde_json::to_value(&manifest)?).into_bytes()),
    ];
    // Both are written in full before either replaces the file of an earlier bundle.
    let draft = |name| dir.join(format!("{name}.new"));
    for (name, bytes) in &files {
        fs::write(draft(name), bytes)?;
        fs::File::open(draft(name))?.sync_all()?;
    }
    for (name, _) in &files {
        fs::rename(draft(name), dir.join(name))?;
    }
    Ok(manifest.id())
}

pub fn read(dir: &Path) -> Result<Model> {
    let file = |name| fs::read(dir.join(name)).with_context(|| format!("cannot read {name}"));
    parse(&file(MANIFEST)?, &file(TENSORS)?)
}

#[cfg(feature = "starter-model")]
pub fn starter() -> Result<Model> {
    parse(
        include_bytes!("../../models/severity/bundle.json"),
        include_bytes!("../../models/severity/model.safetensors"),
    )
    .context("cannot use the built-in model")
}

#[cfg(not(feature = "starter-model"))]
pub fn starter() -> Result<Model> {
    bail!("this build has no starter model: pass --model DIR, with a bundle from `milepost train`")
}

fn parse(manifest: &[u8], tensors: &[u8]) -> Result<Model> {
    let damaged = || format!("{MANIFEST} is damaged");
    // The version comes first, as a newer manifest may have another shape.
    let manifest: serde_json::Value = serde_json::from_slice(manifest).with_context(damaged)?;
    if let Some(version) =
        manifest["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION)
    {
        bail!(
            "its format version {version} is newer than this Milepost reads ({FORMAT_VERSION}): upgrade Milepost"
        );
    }
    let manifest: Manifest = serde_json::from_value(manifest).with_context(damaged)?;
    ensure!(manifest.kind == KIND, "it is a {} bundle, not a {KIND} bundle", manifest.kind);
    ensure!(
        manifest.digest(tensors) == manifest.checksum,
        "it is damaged (the checksum does not match): copy or train it again"
    );

    let known = features::names();
    let column = |name: &String| {
        let found = known.iter().position(|known| known == name);
        found.with_context(|| {
            format!(
                "it needs the feature {name}, which is newer than this Milepost: upgrade Milepost"
            )
        })
    };
    let columns: Vec<usize> = manifest.features.iter().map(column).collect::<Result<_>>()?;
    ensure!(!columns.is_empty(), "it lists no features");

    let tensors = Tensors::from_bytes(tensors)?;
    let weights: Vec<f64> = tensors.values("decision.weight", Some(CLASSES))?;
    Ok(Model {
        id: manifest.id(),
        atlas: load_atlas(&tensors, manifest.time_zones)?,
        forest: Forest::load(&tensors, columns.len())?,
        mlp: Mlp::load(&tensors, columns.len())?,
        blend: Blend::load(&tensors)?,
        decision_weights: std::array::from_fn(|class| weights[class]),
        columns,
    })
}

fn save_atlas(atlas: &Atlas, tensors: &mut Tensors) -> Result<()> {
    let places = || atlas.places.list().iter();
    tensors.put_values("places.column", places().map(|place| place.cell.column))?;
    tensors.put_values("places.row", places().map(|place| place.cell.row))?;
    tensors.put_values("places.setting", places().map(|place| place.setting.0))?;
    tensors.put_values("places.counts", places().flat_map(|place| place.counts))?;
    tensors.put_values(
        "places.state",
        places().flat_map(|place| place.state.map_or([0; 2], State::code)),
    )?;
    tensors.put_values("climate.key", atlas.climate.keys.iter().copied())?;
    tensors.put_values("climate.averages", atlas.climate.averages.iter().flatten().copied())
}

fn load_atlas(tensors: &Tensors, time_zones: Vec<String>) -> Result<Atlas> {
    let columns: Vec<u32> = tensors.values("places.column", None)?;
    let rows: Vec<u32> = tensors.values("places.row", Some(columns.len()))?;
    let settings: Vec<u8> = tensors.values("places.setting", Some(columns.len()))?;
    let counts: Vec<u8> = tensors.values("places.counts", Some(columns.len() * CLASSES))?;
    let states: Vec<u8> = tensors.values("places.state", Some(columns.len() * 2))?;
    let place = |index: usize| Place {
        cell: Cell { column: columns[index], row: rows[index] },
        setting: Setting(settings[index]),
        counts: counts.as_chunks().0[index],
        state: State::from_code(states.as_chunks().0[index]),
    };
    let keys: Vec<u32> = tensors.values("climate.key", None)?;
    let averages: Vec<f32> = tensors.values("climate.averages", Some(keys.len() * AVERAGED))?;
    Ok(Atlas {
        places: Places::new((0..columns.len()).map(place).collect()),
        climate: Climate { keys, averages: averages.as_chunks().0.to_vec() },
        time_zones,
    })
}
