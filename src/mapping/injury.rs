//! Finds the level of injury from words, from counts, or from a crash's victims.

use crate::event::{Scale, Severity};

/// The fields that count the people who were hurt.
pub const COUNTS: [&str; 4] = ["killed", "injured", "seriously_injured", "slightly_injured"];

/// Phrases with the level that they mean. The first that a text has counts, so a negation comes
/// before the word that it negates.
#[rustfmt::skip]
const PHRASES: [(&[&str], Severity); 8] = [
    (&[
        "no injur", "no apparent", "no indication", "not injur", "non injur", "noninjur", "uninjur",
        "no casualt", "property damage", "damage only", "pdo",
    ], Severity::NO_INJURY),
    (&["non incapacitating", "nonincapacitating", "non serious", "not serious"], Severity::OTHER_INJURY),
    (&["non fatal injur", "nonfatal injur", "degree unknown", "severity unknown"], Severity::UNKNOWN_DEGREE),
    (&["fatal", "killed", "death", "died"], Severity::FATAL),
    (&["possible", "complaint", "pain", "not evident"], Severity::PAIN),
    (&["serious", "severe", "incapacitating", "disabling", "major"], Severity::SEVERE_INJURY),
    (&["slight", "minor", "visible", "evident", "other injur"], Severity::OTHER_INJURY),
    (&["injur"], Severity::UNKNOWN_DEGREE),
];
/// Phrases that say nothing of the level, whatever else the text has.
const UNCLEAR: [&str; 4] = ["unknown if", "not reported", "not known", "prior to"];
/// Words that a scale of delay has no use for.
const EVIDENCE: [&str; 8] =
    ["fatal", "killed", "death", "injur", "damage", "pdo", "pain", "slight"];

/// Gives the text in lower case, with a space before each word.
fn spaced(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.flat_map(|word| [" ", word]).collect::<String>().to_lowercase()
}

fn has_any(spaced: &str, phrases: &[&str]) -> bool {
    let starts = spaced.match_indices(' ').map(|(at, _)| &spaced[at + 1..]);
    starts.into_iter().any(|rest| phrases.iter().any(|phrase| rest.starts_with(phrase)))
}

/// Reads a level from the English words that agencies use, such as "Suspected Serious Injury".
pub fn level_of_words(text: &str) -> Option<Severity> {
    if let Some(level) = Scale::Injury.read(text) {
        return Some(level);
    }
    let text = spaced(text);
    let (_, level) = PHRASES.iter().find(|(phrases, _)| has_any(&text, phrases))?;
    // "Non-fatal" alone may or may not be an injury, and "fatal or serious" is two levels.
    let is_doubtful = *level == Severity::FATAL && has_any(&text, &["non ", "not ", "or "]);
    (!is_doubtful && !has_any(&text, &UNCLEAR)).then_some(*level)
}

/// Whether a severity's text says that the level is not known.
pub fn says_unknown(text: &str) -> bool {
    let text = spaced(text);
    text == " unknown" || has_any(&text, &UNCLEAR)
}

/// Whether a severity's text can only be about injury. "Severe" and "minor" could be delay.
pub fn is_about_injury(text: &str) -> bool {
    has_any(&spaced(text), &EVIDENCE)
}

/// The numbers of people that a crash's row gives.
#[derive(Clone, Copy)]
pub struct Counts {
    pub killed: Option<f64>,
    pub injured: Option<f64>,
    /// How many of the injured were seriously hurt.
    pub seriously: Option<f64>,
}

fn is_any(count: Option<f64>) -> bool {
    count.is_some_and(|count| count > 0.0)
}

impl Counts {
    /// `None` if they do not say whether anyone was hurt.
    pub fn level(self) -> Option<Severity> {
        if is_any(self.killed) {
            return Some(Severity::FATAL);
        }
        let unrated = match self.injured {
            Some(0.0) => Some(Severity::NO_INJURY),
            injured => is_any(injured).then_some(Severity::UNKNOWN_DEGREE),
        };
        self.degree().or(unrated)
    }

    /// The degree of the worst injury, if someone was injured and the counts tell degrees apart.
    pub fn degree(self) -> Option<Severity> {
        if is_any(self.seriously) {
            return Some(Severity::SEVERE_INJURY);
        }
        (self.seriously.is_some() && is_any(self.injured)).then_some(Severity::OTHER_INJURY)
    }
}

/// What the victims of one crash add up to.
#[derive(Clone, Copy)]
pub struct Victims {
    worst: Severity,
    pub killed: u16,
    pub injured: u16,
}

impl Default for Victims {
    fn default() -> Self {
        Self { worst: Severity::NO_INJURY, killed: 0, injured: 0 }
    }
}

impl Victims {
    pub fn add(&mut self, level: Severity) {
        self.worst = self.worst.worse(level);
        match level {
            Severity::NO_INJURY => {}
            Severity::FATAL => self.killed = self.killed.saturating_add(1),
            _ => self.injured = self.injured.saturating_add(1),
        }
    }
}

/// Gives the level of the worst victim. The crash's own counts stand in where no listed victim was
/// hurt, and a death counts whichever has it.
pub fn level_of_crash(victims: Option<Victims>, counts: Counts) -> Option<Severity> {
    let worst = victims.map(|victims| victims.worst).filter(|worst| *worst != Severity::NO_INJURY);
    worst.filter(|_| !is_any(counts.killed)).or_else(|| counts.level())
}
