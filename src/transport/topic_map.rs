//! Other people's topics, read as ours.

use std::{borrow::Cow, str::FromStr, sync::Arc};

use super::topics;
use crate::{event::Name, pipeline::InputKind};

/// Up to this many levels can name a device. More, as in HSL's topics, describe a journey.
const NAMING_LEVELS: usize = 2;

/// `FILTER=KIND`, or `FILTER=KIND/DEVICE`.
#[derive(Clone)]
pub struct Mapping {
    filter: String,
    kind: InputKind,
    device: Option<Name>,
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (filter, target) =
            text.rsplit_once('=').ok_or("use FILTER=KIND, such as owntracks/+/+=position")?;
        let (kind, device) =
            target.split_once('/').map_or((target, None), |(kind, device)| (kind, Some(device)));
        let kind = InputKind::from_word(kind)
            .ok_or_else(|| format!("the kind must be {}", InputKind::choices()))?;
        if !rumqttc::valid_filter(filter) || filter.starts_with('$') {
            return Err("that is not a topic filter".into());
        }
        // A node must never read what it publishes.
        if matches!(filter.split('/').next(), Some("milepost" | "+" | "#")) {
            return Err("the filter must start with a level of its own, other than milepost".into());
        }
        Ok(Self { filter: filter.to_owned(), kind, device: device.map(str::parse).transpose()? })
    }
}

#[derive(Clone, Default)]
pub struct TopicMap(Arc<[Mapping]>);

impl TopicMap {
    pub fn new(mappings: &[Mapping]) -> Self {
        Self(mappings.into())
    }

    /// Each filter with its kind.
    pub fn filters(&self) -> impl Iterator<Item = (&str, InputKind)> {
        self.0.iter().map(|mapping| (&*mapping.filter, mapping.kind))
    }

    /// The topic of ours that this one stands for, or else itself. The device is what the wildcards
    /// matched, or failing that the filter's first level.
    pub fn resolve<'a>(&self, topic: &'a str) -> Cow<'a, str> {
        let Some(Mapping { filter, kind, device }) =
            self.0.iter().find(|mapping| rumqttc::matches(topic, &mapping.filter))
        else {
            return topic.into();
        };
        let device = device.clone().unwrap_or_else(|| {
            let levels = topic.split('/').zip(filter.split('/').chain(std::iter::repeat("#")));
            let matched: Vec<&str> = levels
                .filter(|(_, wanted)| matches!(*wanted, "+" | "#"))
                .map(|(level, _)| level)
                .collect();
            match matched.len() {
                1..=NAMING_LEVELS => Name::lossy(&matched.join("-")),
                _ => Name::lossy(
                    filter.split('/').find(|level| !level.is_empty()).unwrap_or_default(),
                ),
            }
        });
        topics::input_topic(*kind, device).into()
    }
}
