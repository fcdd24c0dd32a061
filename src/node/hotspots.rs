//! Chooses the accidents that a node's hotspots come from.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;

#[cfg(feature = "history")]
use crate::history::{History, Points, Selection};
use crate::{
    hotspot::{AccidentSource, Accidents, CurrentHotspots, HotspotSource, Point},
    model::{ModelPair, Models},
    runtime::NodeContext,
};

/// Which hotspots vehicles are warned of.
pub struct HotspotSettings {
    /// The data set. `None` takes the first imported, or else the bundle's places.
    pub dataset: Option<String>,
    /// The percentage of the cells with an accident that can be hot.
    pub percent: f64,
}

/// Makes the node's hotspots, which follow later imports and changes of the bundle.
pub(super) fn current(
    node: &NodeContext,
    settings: &HotspotSettings,
    data_dir: &Path,
    models: Models,
) -> CurrentHotspots {
    let sources =
        Sources { data_dir: data_dir.to_owned(), dataset: settings.dataset.clone(), models };
    let health = node.health.reporter("hotspots");
    CurrentHotspots::new(health, settings.percent, move || sources.choose())
}

struct Sources {
    data_dir: PathBuf,
    dataset: Option<String>,
    models: Models,
}

impl Sources {
    /// Gives an imported data set if there is one, and else the places in the bundle.
    fn choose(&self) -> Result<HotspotSource> {
        #[cfg(feature = "history")]
        if let Some(imported) = self.imported()? {
            return Ok(imported);
        }
        let models = self.models.current();
        Ok(HotspotSource {
            version: models.main.model.id().to_owned(),
            accidents: Box::new(BundlePlaces(models)),
        })
    }

    #[cfg(feature = "history")]
    fn imported(&self) -> Result<Option<HotspotSource>> {
        let name = self.dataset.as_deref().map(str::parse);
        let name = name.transpose().map_err(anyhow::Error::msg)?;
        let dataset = History::new(&self.data_dir).dataset(name.as_ref())?;
        let Some(dataset) = dataset.filter(|dataset| !dataset.is_live()) else { return Ok(None) };
        let version = dataset.version();
        Ok(Some(HotspotSource {
            version,
            accidents: Box::new(Points::new(dataset, None, &Selection::default())?),
        }))
    }
}

/// The accidents that the main bundle was trained on.
struct BundlePlaces(Arc<ModelPair>);

impl Accidents for BundlePlaces {
    fn source(&self) -> AccidentSource {
        self.0.main.model.priors.places.source()
    }

    fn each(&self, with_details: bool, visit: &mut dyn FnMut(Point)) -> Result<()> {
        self.0.main.model.priors.places.each(with_details, visit)
    }
}
