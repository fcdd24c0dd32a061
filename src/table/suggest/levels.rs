//! Drafts the table that gives each of a severity's values its level.

use super::{Columns, draft::quoted};
use crate::{
    event::{Scale, Severity, value},
    mapping::injury::{self, Counts},
    table::lookalike::Sample,
};

/// A column with more values than this is no scale.
const MAX_VALUES: usize = 30;
/// The police scale of the US, from the worst.
const KABCO: [(&str, Severity); 5] = [
    ("K", Severity::FATAL),
    ("A", Severity::SEVERE_INJURY),
    ("B", Severity::OTHER_INJURY),
    ("C", Severity::PAIN),
    ("O", Severity::NO_INJURY),
];

/// Writes the rule for a severity, under the heading `SECTION`. `counts` are the columns of the killed
/// and the injured. A level that nothing shows is written `?`, which a mapping refuses.
pub fn table(
    columns: &Columns,
    column: &Sample,
    counts: [Option<&Sample>; 2],
    mut values: Vec<&str>,
) -> String {
    values.truncate(MAX_VALUES);
    values.sort_unstable();
    let is_kabco = values.iter().filter(|text| ["K", "O"].contains(text)).count() > 0;
    let labels = Vec::from_iter(Scale::Injury.reported_levels().map(|level| quoted(level.label())));
    let mut text = format!(
        "\n[SECTION]\ncolumn = {}\n\n# Injury is one of {}.\n\
         # Delay to traffic is 1 to 4. \"\" means that the severity is not known.\n[SECTION.values]\n",
        quoted(column.name),
        labels.join(", ")
    );
    for code in values {
        let letter = KABCO.iter().find(|(letter, _)| is_kabco && *letter == code).map(|it| it.1);
        let (level, reason) = match letter.or_else(|| injury::level_of_words(code)) {
            Some(level) => (level.label(), ""),
            None if injury::says_unknown(code) => ("", ""),
            None => match by_counts(columns, column, counts, code) {
                Some(level) => (level.label(), "    # as the counts of these rows show"),
                None => ("?", ""),
            },
        };
        text += &format!("{} = {}{reason}\n", quoted(code), quoted(level));
    }
    text
}

/// Finds the level that the counts give nearly all rows with a code.
fn by_counts(
    columns: &Columns,
    column: &Sample,
    counts: [Option<&Sample>; 2],
    code: &str,
) -> Option<Severity> {
    let cells = |column: &Sample| {
        Some(&columns.cells[columns.names.iter().position(|name| name == column.name)?])
    };
    let [killed, injured] = counts.map(|column| cells(column?));
    let rows = cells(column)?.iter().enumerate().filter(|(_, cell)| cell.trim() == code);
    let levels: Vec<_> = rows
        .map(|(row, _)| {
            let [killed, injured] = [killed, injured].map(|cells| value::number(cells?.get(row)?));
            Counts { killed, injured, seriously: None }.level()
        })
        .collect();
    Scale::Injury.reported_levels().find(|level| {
        levels.iter().filter(|own| **own == Some(*level)).count() * 10 >= levels.len().max(1) * 9
    })
}
