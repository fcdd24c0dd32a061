//! Looks over a table's first rows, to find how its severity is to be read, and whether a column that
//! matters is about to be left out.

use jiff::civil::Time;

use super::{
    Column, Detail, Header, Layout, Options, RowFields,
    format::Batch,
    lookalike::{self, Sample},
};
use crate::{
    event::{Field, Scale, Severity, value},
    mapping::{
        injury::{self, Counts},
        key,
    },
};

const SEVERITY: Column = Column::Event(Field::Severity);
/// Columns that only US Accidents, or only our own exports, have.
const KNOWN_LAYOUTS: [&str; 5] =
    ["startlat", "startpoint", "weathertimestamp", "timeestimated", "predictedseverity"];

type Test<'a> = &'a dyn Fn(&Sample) -> bool;

/// How the severities of a table are read.
#[derive(Clone, Default)]
pub enum SeverityReading {
    /// No row so far has one.
    #[default]
    Absent,
    /// The layout, the mapping or `--scale` says what they mean.
    Known(Scale),
    /// This column has numbers or words of delay, and nothing speaks against that.
    TrustedAsDelay(String),
    /// This column has words of injury.
    InjuryWords(String),
    /// There is no severity, but there are counts of the killed and injured.
    FromCounts,
    /// They are codes in an unknown order, and the command can do without them.
    Dropped,
}

impl SeverityReading {
    pub fn scale(&self) -> Option<Scale> {
        match self {
            Self::Absent | Self::Dropped => None,
            Self::Known(scale) => Some(*scale),
            Self::TrustedAsDelay(_) => Some(Scale::Delay),
            Self::InjuryWords(_) | Self::FromCounts => Some(Scale::Injury),
        }
    }

    /// Says how a severity was read that is taken on trust.
    pub fn explanation(&self) -> Option<String> {
        Some(match self {
            Self::Absent | Self::Known(_) | Self::Dropped => return None,
            Self::TrustedAsDelay(column) => format!(
                "the column {column:?} was read as delay to traffic, from 1 (low) to 4 (severe). If it \
                 means injury, import the file again with a mapping"
            ),
            Self::InjuryWords(column) => {
                format!("the column {column:?} was read as the worst injury, by the words in it")
            }
            Self::FromCounts => {
                "the severity is the worst injury, from the counts of killed and injured".to_owned()
            }
        })
    }

    /// Turns a row's severity into a level of the scale.
    pub(super) fn apply(&self, record: &mut RowFields) {
        let level = match (self, record.fields.get(Field::Severity)) {
            (Self::Dropped, _) => None,
            (Self::FromCounts, _) => {
                let count = |detail| record.details.get(detail).and_then(value::number);
                let [killed, injured] = [Detail::KILLED, Detail::INJURED].map(count);
                Counts { killed, injured, seriously: None }.level()
            }
            (Self::InjuryWords(_) | Self::Known(Scale::Injury), Some(text)) => {
                match injury::level_of_words(text) {
                    None if !injury::says_unknown(text) => return,
                    level => level,
                }
            }
            _ => return,
        };
        record.fields.set(Field::Severity, level.map_or("", Severity::label));
    }
}

fn sample(batch: &Batch, place: usize) -> Sample<'_> {
    let cells = batch.whole_rows().filter_map(|cells| cells.get(place));
    Sample::new(&batch.header.names[place], cells)
}

/// Lists the columns that are not read, leaving out those that the user has said to ignore.
fn unread<'a>(batch: &'a Batch, options: &Options) -> Vec<Sample<'a>> {
    let header = &*batch.header;
    let in_mapping = header.mapped.iter().flat_map(|mapped| &mapped.mapping.ignore);
    let ignored: Vec<String> = in_mapping
        .map(|source| source.key.clone())
        .chain(options.map.iter().map(|map| key(&map.theirs)))
        .collect();
    let places = (0..header.names.len()).filter(|place| {
        header.columns[*place].is_none() && !ignored.contains(&key(&header.names[*place]))
    });
    places.map(|place| sample(batch, place)).collect()
}

/// Finds how a table's severities are to be read. The error says what the user has to settle.
pub fn severity(batch: &Batch, options: &Options) -> Result<SeverityReading, String> {
    let reading = match batch.header.layout {
        Layout::Collisions => SeverityReading::Known(Scale::Injury),
        Layout::Victims | Layout::Weather => SeverityReading::Absent,
        Layout::Incidents => severity_of_incidents(batch, options)?,
    };
    match (options.needs_scale, reading.scale()) {
        (Some(Scale::Delay), Some(Scale::Injury)) => {
            return Err("its severity is injury; the model's is delay to traffic, from 1 to 4. For a model of injury, pass --injury-model".into());
        }
        (Some(Scale::Injury), Some(Scale::Delay)) => {
            return Err("its severity is delay to traffic; the model's is injury".into());
        }
        _ => {}
    }
    let header = &batch.header;
    if reading.scale() == Some(Scale::Delay)
        && !header.may_grow
        && !header.has_position()
        && !options.unplaced
    {
        return Err(header.lack_of_position(options).0);
    }
    Ok(reading)
}

fn severity_of_incidents(batch: &Batch, options: &Options) -> Result<SeverityReading, String> {
    let header = &*batch.header;
    let mapped = header.mapped.as_ref();
    let of_mapping = mapped.and_then(|mapped| mapped.mapping.scale());
    let stated = options.scale.or(of_mapping);
    if let Some(scale) =
        of_mapping.filter(|_| mapped.is_some_and(|it| it.section.states_severity()))
    {
        return Ok(SeverityReading::Known(scale));
    }
    let is_known_layout = header.names.iter().any(|name| KNOWN_LAYOUTS.contains(&&*key(name)));
    if !header.has(SEVERITY) {
        let has_counts =
            [Detail::KILLED, Detail::INJURED].map(Column::Detail).iter().any(|it| header.has(*it));
        return Ok(match stated {
            Some(Scale::Injury) | None
                if has_counts && (options.for_history || options.needs_labels) =>
            {
                SeverityReading::FromCounts
            }
            Some(scale) => SeverityReading::Known(scale),
            None => SeverityReading::Absent,
        });
    }
    let rows: Vec<_> = batch.whole_rows().map(|cells| RowFields::alone(header, cells)).collect();
    let levels: Vec<_> = rows.iter().filter_map(|row| row.fields.get(Field::Severity)).collect();
    let name =
        header.place_of(SEVERITY).map_or("severity", |place| &header.names[place]).to_owned();
    let has_words = levels.iter().any(|text| match stated {
        Some(Scale::Injury) => injury::level_of_words(text).is_some(),
        _ => injury::is_about_injury(text),
    });
    let is_our_injury = levels.iter().all(|text| Scale::Injury.read(text).is_some());
    let evidence = match stated {
        Some(Scale::Delay) => return Ok(SeverityReading::Known(Scale::Delay)),
        _ if levels.is_empty() => {
            return Ok(stated.map(SeverityReading::Known).unwrap_or_default());
        }
        _ if is_our_injury => return Ok(SeverityReading::Known(Scale::Injury)),
        _ if has_words => return Ok(SeverityReading::InjuryWords(name)),
        Some(Scale::Injury) => "it is said to be on the injury scale".to_owned(),
        None if is_known_layout => return Ok(SeverityReading::Known(Scale::Delay)),
        None => match sign_of_injury(batch, &name, options) {
            Some(column) => format!("the column {column:?} shows that the table is about injury"),
            None => return Ok(SeverityReading::TrustedAsDelay(name)),
        },
    };
    let problem = format!("the order of the codes in {name:?} is not known, and {evidence}");
    if options.for_history || options.needs_labels {
        return Err(format!(
            "{problem}. Give each code its level in a mapping. If they do mean delay to traffic, from 1 \
             to 4, pass --scale delay"
        ));
    }
    tracing::warn!("{}: {problem}, so they are left out", header.source);
    Ok(SeverityReading::Dropped)
}

/// Names a column that counts the killed or injured, or has words of injury.
fn sign_of_injury(batch: &Batch, severity: &str, options: &Options) -> Option<String> {
    if injury::is_about_injury(severity) {
        return Some(severity.to_owned());
    }
    let header = &batch.header;
    let mut counts =
        Detail::casualties().filter_map(|detail| header.place_of(Column::Detail(detail)));
    let read = counts.find(|place| !sample(batch, *place).values.is_empty());
    read.map(|place| header.names[place].clone()).or_else(|| {
        let is_sign = |column: &Sample| {
            column.is_count_of_killed()
                || column.is_count_of_injured()
                || (column.is_severity()
                    && column.values.iter().any(|it| injury::is_about_injury(it)))
        };
        Some(unread(batch, options).into_iter().find(is_sign)?.name.to_owned())
    })
}

/// Fails if the table gives no date, time, severity or position, and yet has a column that looks
/// like one.
pub fn check_unread(batch: &Batch, options: &Options) -> Result<(), String> {
    let header = &*batch.header;
    if header.layout != Layout::Incidents {
        return Ok(());
    }
    // A model needs no more of a date than these.
    let has_parts = [Field::Hour, Field::DayOfWeek, Field::Month].map(|it| header.has_field(it));
    let needs_time = options.for_history || has_parts.contains(&false);
    let lacks_date = needs_time && !header.has_date() && !has_whole_times(batch);
    let lacks_time = needs_time && !has_time_of_day(batch);
    let lacks_severity = options.for_history && !header.has(SEVERITY);
    let lacks_position = !options.unplaced && !has_readable_position(batch);
    if !(lacks_date || lacks_time || lacks_severity || lacks_position) {
        return Ok(());
    }
    let columns = unread(batch, options);
    let lacks = |detail| !header.has(Column::Detail(detail));
    let looks: [(bool, &str, Test); 4] = [
        (lacks_date, "the date", &|it| {
            it.is_date() || it.is_day_of_month() || (it.is_year() && lacks(Detail::Year))
        }),
        (lacks_time, "the time", &|it| it.is_time_of_day() || it.is_hour() || it.is_timestamp()),
        (lacks_severity, "the severity", &|it| {
            it.is_severity()
                || (lacks(Detail::KILLED) && it.is_count_of_killed())
                || (lacks(Detail::INJURED) && it.is_count_of_injured())
        }),
        (lacks_position, "the position", &|it| it.is_north() || it.is_east() || it.is_point()),
    ];
    let found = looks.into_iter().filter(|(lacks, ..)| *lacks).filter_map(|(_, what, looks_so)| {
        let names: Vec<_> = columns.iter().filter(|it| looks_so(it)).map(|it| it.name).collect();
        (!names.is_empty()).then(|| format!("{what} ({})", names.join(", ")))
    });
    match Vec::from_iter(found).join(", ") {
        found if found.is_empty() => Ok(()),
        found => Err(format!(
            "columns that look like {found} would not be read. Read them with a mapping or --map \
             THEIRS=OURS. To go on without them, pass --map COLUMN=ignore, or --force"
        )),
    }
}

fn sample_of(batch: &Batch, column: Column) -> Option<Sample<'_>> {
    batch.header.place_of(column).map(|place| sample(batch, place))
}

/// Whether the column `time` has the date too.
fn has_whole_times(batch: &Batch) -> bool {
    sample_of(batch, Column::Detail(Detail::Time)).is_some_and(|column| column.is_date())
}

fn has_time_of_day(batch: &Batch) -> bool {
    let header: &Header = &batch.header;
    let is_only_date =
        |text: &&str| lookalike::stamp(text).is_some_and(|stamp| stamp.clock.time() == Time::MIN);
    let dates = [
        Column::Event(Field::Timestamp),
        Column::Event(Field::StartTime),
        Column::Detail(Detail::Date),
    ];
    let mut dates = dates.into_iter().filter_map(|column| sample_of(batch, column));
    header.has(Column::Detail(Detail::Time))
        || header.has_field(Field::Hour)
        || dates.any(|column| !column.is_day_of_month() && !column.values.iter().all(is_only_date))
}

/// A column named `location` may have held words instead.
fn has_readable_position(batch: &Batch) -> bool {
    let header = &*batch.header;
    let point = Some(Column::Detail(Detail::Point));
    let points = (0..header.names.len()).filter(|place| header.columns[*place] == point);
    let is_stated = header.mapped.is_some() || header.has_field(Field::Latitude);
    (is_stated && header.has_position())
        || points.map(|place| sample(batch, place)).any(|it| it.values.is_empty() || it.is_point())
}
