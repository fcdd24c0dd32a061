use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

const MAX_BYTES: usize = 128;

/// The name of a device or a node. It is always safe as exactly one level of an MQTT topic.
#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
pub struct Name(Arc<str>);

impl Name {
    /// The nearest valid name, for text that must be reported under some name.
    pub fn lossy(text: &str) -> Self {
        let text = &text[..text.floor_char_boundary(MAX_BYTES)];
        let safe: String = text.chars().map(|c| if is_allowed(c) { c } else { '_' }).collect();
        Self(if safe.is_empty() { "unknown".into() } else { safe.into() })
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Brokers close the connection on control characters and non-characters (MQTT 5, 1.5.4).
fn is_allowed(c: char) -> bool {
    let non_character = ('\u{fdd0}'..='\u{fdef}').contains(&c) || u32::from(c) & 0xfffe == 0xfffe;
    !(matches!(c, '/' | '+' | '#') || c.is_control() || non_character)
}

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.is_empty() || text.len() > MAX_BYTES || !text.chars().all(is_allowed) {
            return Err("is not a name: use 1 to 128 bytes without / + # or control characters");
        }
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for Name {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_text_adds_a_level_or_a_wildcard_to_a_topic(text in "[a/+#\\x00é\u{ffff}]{0,200}") {
            let name = Name::lossy(&text);
            prop_assert!(!name.as_str().contains(['/', '+', '#', '\0', '\u{ffff}']), "{}", name);
            prop_assert_eq!(name.as_str().parse::<Name>(), Ok(name.clone()));
            prop_assert_eq!(text.parse::<Name>().is_ok(), name.as_str() == text);
        }
    }
}
