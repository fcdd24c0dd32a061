//! Which bundles a command or a node scores with, and the built-in ones.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Decision, KIND, Model, ModelPair, bundle::Bundle};
use crate::event::Scale;

/// The word that names a built-in bundle in place of a folder.
pub const STARTER: &str = "starter";
/// The word for no bundle at all.
const NONE: &str = "none";

/// The bundles as a user names them.
#[derive(Clone, Default)]
pub struct ModelChoice {
    /// A folder or `none`. Absent, it is the built-in bundle.
    pub delay: Option<PathBuf>,
    /// A folder or `starter`. Absent, there is none, unless the build has no bundle for delay either.
    pub injury: Option<PathBuf>,
    pub decision: Decision,
}

impl ModelChoice {
    /// The folder that the bundle of a scale is read from, if it is.
    pub fn folder(&self, scale: Scale) -> Option<&Path> {
        let (given, word) = match scale {
            Scale::Delay => (&self.delay, NONE),
            Scale::Injury => (&self.injury, STARTER),
        };
        given.as_deref().filter(|path| path.as_os_str() != word)
    }

    /// Whether a bundle for delay is wanted. A build without the built-in one does without if it can.
    pub fn has_delay(&self) -> bool {
        let has_injury = self.injury.is_some() || cfg!(feature = "injury-model");
        match self.delay {
            Some(_) => self.folder(Scale::Delay).is_some(),
            None => cfg!(feature = "starter-model") || !has_injury,
        }
    }

    /// Opens the bundles.
    pub fn open(&self) -> Result<ModelPair> {
        let open = |scale| Model::open(self.folder(scale), scale, self.decision);
        let has_delay = self.has_delay();
        let delay = has_delay.then(|| open(Scale::Delay)).transpose()?;
        let injury =
            (self.injury.is_some() || !has_delay).then(|| open(Scale::Injury)).transpose()?;
        Ok(ModelPair::new(delay, injury)
            .expect("there is a bundle for injury if there is none for delay"))
    }
}

/// Reads the built-in bundle of a scale, and gives it with its card.
pub(super) fn starter(scale: Scale) -> Result<(Bundle, &'static str)> {
    let (files, flag) = match scale {
        Scale::Delay => (DELAY_STARTER, "--model"),
        Scale::Injury => (INJURY_STARTER, "--injury-model"),
    };
    let (manifest, tensors, card) = files.with_context(|| {
        format!("this build has no starter model for {}: pass {flag} DIR, with a bundle from `milepost train`", scale.name())
    })?;
    let bundle = Bundle::parse(manifest, &bytes::Bytes::from_static(tensors), KIND);
    Ok((bundle.context("cannot use the built-in model")?, card))
}

/// A bundle's manifest, tensors and card.
type Files = Option<(&'static [u8], &'static [u8], &'static str)>;

const DELAY_STARTER: Files = cfg_select! {
    feature = "starter-model" => Some((
        include_bytes!("../../models/severity/bundle.json"),
        include_bytes!("../../models/severity/model.safetensors"),
        include_str!("../../models/severity/README.md"),
    )),
    _ => None,
};

const INJURY_STARTER: Files = cfg_select! {
    feature = "injury-model" => Some((
        include_bytes!("../../models/injury/bundle.json"),
        include_bytes!("../../models/injury/model.safetensors"),
        include_str!("../../models/injury/README.md"),
    )),
    _ => None,
};
