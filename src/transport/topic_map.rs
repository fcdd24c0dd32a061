//! Maps the topics of other systems to Milepost's own input topics.

use std::{borrow::Cow, str::FromStr, sync::Arc};

use super::{filter, topics};
use crate::{event::Name, mapping::payload::Format, pipeline::InputKind};

/// Up to this many levels can name a device. More, as in HSL's topics, describe a journey.
const NAMING_LEVELS: usize = 2;

/// Says which kind of input a topic filter carries. It is written `FILTER=KIND`. `/DEVICE` and then
/// `+MAPPING` may follow.
#[derive(Clone)]
pub struct TopicRule {
    filter: String,
    kind: InputKind,
    device: Option<Name>,
    format: Option<Format>,
}

impl FromStr for TopicRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (filter, target) = text.rsplit_once('=').ok_or_else(|| {
            format!("use FILTER=KIND, such as owntracks/+/+={}", InputKind::Position.word())
        })?;
        let (target, mapping) =
            target.split_once('+').map_or((target, None), |(target, name)| (target, Some(name)));
        let (kind, device) =
            target.split_once('/').map_or((target, None), |(kind, device)| (kind, Some(device)));
        let kind = InputKind::from_word(kind)
            .ok_or_else(|| format!("the kind must be {}", InputKind::choices()))?;
        if !filter::is_filter(filter) || filter.starts_with('$') {
            return Err("that is not a topic filter".into());
        }
        // A node must never read what it publishes.
        if matches!(filter.split('/').next(), Some("milepost" | "+" | "#")) {
            return Err("the filter must start with a level of its own, other than milepost".into());
        }
        let format =
            mapping.map(|name| kind.format_named(name).map_err(|error| format!("{error:#}")));
        Ok(Self {
            filter: filter.to_owned(),
            kind,
            device: device.map(str::parse).transpose()?,
            format: format.transpose()?,
        })
    }
}

/// All topic rules of a node. The first that matches a topic counts.
#[derive(Clone, Default)]
pub struct TopicMap(Arc<[TopicRule]>);

impl TopicMap {
    pub fn new(rules: &[TopicRule]) -> Self {
        Self(rules.into())
    }

    /// Lists each filter with its kind.
    pub fn filters(&self) -> impl Iterator<Item = (&str, InputKind)> {
        self.0.iter().map(|rule| (&*rule.filter, rule.kind))
    }

    /// Gives the input topic that a topic stands for, or else the topic itself. With it comes the
    /// format of its payloads, if the rule names one.
    pub fn resolve<'a>(&self, topic: &'a str) -> (Cow<'a, str>, Option<&Format>) {
        match self.0.iter().find(|rule| filter::matches(topic, &rule.filter)) {
            Some(rule) => {
                (topics::input_topic(rule.kind, rule.device_of(topic)).into(), rule.format.as_ref())
            }
            None => (topic.into(), None),
        }
    }
}

impl TopicRule {
    /// Names the device that sends on a matching topic: the rule's own device, or else what the
    /// wildcards matched, or else the filter's first level.
    fn device_of(&self, topic: &str) -> Name {
        if let Some(device) = &self.device {
            return device.clone();
        }
        let filter_levels = self.filter.split('/').chain(std::iter::repeat("#"));
        let matched: Vec<&str> = topic
            .split('/')
            .zip(filter_levels)
            .filter(|(_, wanted)| matches!(*wanted, "+" | "#"))
            .map(|(level, _)| level)
            .collect();
        if (1..=NAMING_LEVELS).contains(&matched.len()) {
            return Name::lossy(&matched.join("-"));
        }
        Name::lossy(self.filter.split('/').find(|level| !level.is_empty()).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn map() -> TopicMap {
        TopicMap::new(&["école/+=incident/school", "city/#=weather"].map(|it| it.parse().unwrap()))
    }

    #[test]
    fn a_topic_may_start_with_any_letter() {
        for (topic, resolved) in [
            ("école/1", "milepost/in/incident/school"),
            ("école/1/2", "école/1/2"),
            ("école", "école"),
            ("東京/1", "東京/1"),
            ("city", "milepost/in/weather/city"),
            ("city/a/b", "milepost/in/weather/a-b"),
            ("", ""),
        ] {
            assert_eq!(map().resolve(topic).0, resolved);
        }
    }

    proptest! {
        #[test]
        fn no_topic_causes_a_panic(topic in "(city/|milepost/in/)?\\PC{0,80}") {
            let inputs = topics::inputs(&map().resolve(&topic).0, None, "{}".into());
            prop_assert!(inputs.count() > 0);
        }
    }
}
