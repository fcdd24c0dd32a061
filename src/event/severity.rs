use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::value;

pub const CLASSES: usize = 4;

/// The impact of an accident on traffic, from 1 to 4. It says nothing about injury.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Severity(u8);

impl Severity {
    pub const ALL: [Self; CLASSES] = [Self(1), Self(2), Self(3), Self(4)];

    /// The position in an array with one entry per class.
    pub fn index(self) -> usize {
        usize::from(self.0 - 1)
    }

    pub fn label(self) -> &'static str {
        ["Low", "Moderate", "High", "Severe"][self.index()]
    }
}

const EXPECTED: &str = "is not a severity from 1 to 4";

impl TryFrom<u8> for Severity {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Self, Self::Error> {
        (1..=4).contains(&number).then_some(Self(number)).ok_or(EXPECTED)
    }
}

impl FromStr for Severity {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let by_label = || Self::ALL.into_iter().find(|s| s.label().eq_ignore_ascii_case(text));
        value::whole(text, 1..=4).map(Self).or_else(by_label).ok_or(EXPECTED)
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
