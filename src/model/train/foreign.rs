//! Trees that LightGBM or XGBoost has grown on the matrix of `milepost features`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use hessboost::prelude::{BoostedModel, ModelFormat, Objective};

use super::boost::flatten;
use crate::{
    enrich::features,
    event::Scale,
    model::{
        classifier::Link,
        trees::{Tree, Trees},
    },
};

/// Trees that another library has grown, with the names of their features.
pub struct Foreign {
    pub scale: Scale,
    pub trees: Trees,
    pub link: Link,
    pub features: Vec<String>,
}

impl Foreign {
    /// Reads one file with all classes, or a file for each class against the rest. `names` is for a
    /// model that does not name its features.
    pub fn read(files: &[PathBuf], names: &[String], scale: Scale) -> Result<Self> {
        let levels = scale.classes();
        let read = |path: &PathBuf| {
            Self::read_one(path, names, scale)
                .with_context(|| format!("cannot import {}", path.display()))
        };
        let mut parts: Vec<Self> = files.iter().map(read).collect::<Result<_>>()?;
        let mut all = parts.remove(0);
        for part in parts {
            ensure!(
                part.trees.bias.len() == 1
                    && part.link == all.link
                    && part.features == all.features,
                "several files must be one binary model for each severity, on the same features"
            );
            let class = all.trees.bias.len() as u8;
            all.trees.trees.extend(part.trees.trees.into_iter().map(|tree| Tree { class, ..tree }));
            all.trees.bias.extend(part.trees.bias);
        }
        // Trained on the severities as they are, a model has a class 0 that never occurs.
        if all.trees.bias.len() == levels + 1 && files.len() == 1 {
            all.trees.bias.remove(0);
            all.trees.trees.retain(|tree| tree.class > 0);
            for tree in &mut all.trees.trees {
                tree.class -= 1;
            }
        }
        let classes = all.trees.bias.len();
        ensure!(
            classes == levels,
            "the model has {classes} outputs: train {levels} classes on severity - 1, or pass one binary model for each severity"
        );
        all.trees.trees.sort_by_key(|tree| tree.class);
        Ok(all)
    }

    fn read_one(path: &Path, given_names: &[String], scale: Scale) -> Result<Self> {
        let mut bytes = std::fs::read(path)?;
        let format = ModelFormat::detect(&bytes).context(
            "it is not LightGBM's text, or XGBoost's JSON or UBJSON: write it with save_model",
        )?;
        if format == ModelFormat::LightgbmText {
            bytes = without_empty_leaf_weights(&String::from_utf8_lossy(&bytes)).into();
        }
        let model = BoostedModel::decode(&bytes, format)?;
        let link = match model.objective().built_in() {
            Some(Objective::Softmax(_) | Objective::Softprob(_)) => Link::Softmax,
            Some(Objective::BinaryLogistic(_)) => Link::OneVsRest,
            _ => bail!(
                "its objective is {}, not a multiclass or binary logistic one",
                model.objective().name()
            ),
        };
        let is_plain = model.linear().is_none()
            && model
                .trees()
                .iter()
                .all(|tree| !tree.has_categorical_splits() && tree.linear_leaves().is_none());
        ensure!(is_plain, "it has categorical splits or linear leaves, which a bundle cannot hold");
        let features = feature_names(&bytes, format, given_names, model.n_features(), scale)?;
        let raw = features::raw_names();
        let may_be_missing: Vec<bool> = features.iter().map(|name| raw.contains(name)).collect();
        Ok(Self { scale, trees: flatten(&model, &may_be_missing), link, features })
    }
}

/// Rewrites LightGBM's text so that hessboost accepts it. LightGBM writes an empty `leaf_weight`
/// for a tree that is one leaf. That line is removed, and so are `tree_sizes`, which would then be
/// wrong, and Windows line ends.
fn without_empty_leaf_weights(text: &str) -> String {
    let kept =
        text.lines().filter(|line| *line != "leaf_weight=" && !line.starts_with("tree_sizes="));
    kept.flat_map(|line| [line, "\n"]).collect()
}

fn feature_names(
    bytes: &[u8],
    format: ModelFormat,
    given: &[String],
    count: usize,
    scale: Scale,
) -> Result<Vec<String>> {
    let own: Vec<String> = match format {
        ModelFormat::LightgbmText => {
            let text = String::from_utf8_lossy(bytes);
            let line = text.lines().find_map(|line| line.strip_prefix("feature_names="));
            line.unwrap_or_default().split_whitespace().map(str::to_owned).collect()
        }
        ModelFormat::XgboostJson => {
            let mut model: serde_json::Value = serde_json::from_slice(bytes).unwrap_or_default();
            serde_json::from_value(model["learner"]["feature_names"].take()).unwrap_or_default()
        }
        _ => Vec::new(),
    };
    let known = features::all_names(scale);
    // What the libraries call the columns of a bare array.
    let is_unnamed = own.first().is_none_or(|first| matches!(first.as_str(), "Column_0" | "f0"));
    let names = match (given, is_unnamed) {
        ([], false) => own,
        ([], true) if count == features::names(scale).len() || count == known.len() => {
            tracing::warn!(
                "the model's features have no names that can be read, so they are taken to be in the matrix's order"
            );
            known[..count].to_vec()
        }
        ([], true) => {
            bail!("its {count} features have no names: pass them in order with --features")
        }
        (given, _) => given.to_vec(),
    };
    ensure!(names.len() == count, "it has {count} features, but {} names", names.len());
    match names.iter().find(|name| !known.contains(name)) {
        Some(name) => bail!(
            "it was trained on the column {name}, which is not a feature: leave out id and severity, and add no columns"
        ),
        None => Ok(names),
    }
}
